"""The types of what users pass in and get back. Naming them imports none of their libraries."""

import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import sparray, spmatrix

if TYPE_CHECKING:
    from arviz import InferenceData
    from jax import Array as JaxArray
    from matplotlib.axes import Axes
    from numpyro.distributions import Distribution
    from pandas import DataFrame, Index
    from xarray import DataArray, Dataset, DataTree
else:
    Axes = DataArray = DataFrame = Dataset = DataTree = Index = InferenceData = object
    Distribution = JaxArray = object

__all__ = ["Axes", "DataArray", "DataFrame", "Dataset", "Distribution", "Index", "JaxArray"]


class Splitter(Protocol):
    """One of scikit-learn's cross-validation splitters, or a class like them."""

    def split(self, X: Any, y: Any = ..., groups: Any = ...) -> Iterable[tuple[Any, Any]]:
        """The training and test rows of each fold."""


# Names of columns, classes or levels, which may be of any type.
Names: TypeAlias = Sequence[Hashable]
LabelArray: TypeAlias = NDArray[Any]

# A pandas or polars frame, an array, a list of rows, or a sparse matrix.
TableLike: TypeAlias = ArrayLike | sparray | spmatrix
# A number or label for each row.
VectorLike: TypeAlias = ArrayLike | Names
# One or more columns: by name, by position, or as a mask.
ColumnsLike: TypeAlias = Hashable | Iterable[Hashable]
# Columns of labels, or a mapping from each to its columns of slopes.
RandomEffectsLike: TypeAlias = ColumnsLike | Mapping[Any, ColumnsLike]
# A label for each column, in order or by name.
GroupsLike: TypeAlias = VectorLike | Mapping[Any, Hashable]
# A spike rate to climb to, a whole ladder of them, or None for the automatic one.
LadderLike: TypeAlias = ArrayLike | None
FoldsLike: TypeAlias = int | Splitter | Iterable[tuple[ArrayLike, ArrayLike]] | None
Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | None
FilePath: TypeAlias = str | os.PathLike[str]
# One set of axes, or an array of them.
Panels: TypeAlias = Axes | Sequence[Axes] | NDArray[np.object_]

# What `sample` returns: the first under ArviZ 0.23, and the second under 1.x.
Result: TypeAlias = InferenceData | DataTree
# That, or only its posterior group.
ResultLike: TypeAlias = Result | Dataset
