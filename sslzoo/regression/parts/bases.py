"""The first part of a regression: what its coefficients multiply."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from sslzoo.core.sklearn_selectors import sizes_by_column
from sslzoo.hints import Dataset, Names
from sslzoo.inputs.schema import CLUSTERED_SCHEMA, Schema
from sslzoo.inputs.tables import Table
from sslzoo.numerics.compiled import Bools, Floats, Ints
from sslzoo.storage.fields import RecordOf

_B = TypeVar("_B", bound="Basis", covariant=True)


class FixedBasis(NamedTuple, Generic[_B]):
    """A basis that has been fixed on the training rows, and its values there."""

    basis: _B
    table: Table
    free: list[int]  # the unpenalised basis functions


# From the training rows of positive weight, their weights, and the unpenalised columns of X.
BasisMaker = Callable[[Table, Floats, list[int]], FixedBasis[_B]]


@dataclass(frozen=True, eq=False)
class Basis:
    """The columns of X themselves. Other bases expand them.

    Each basis function belongs to a *term*, which is what has an inclusion probability.
    """

    schema: Schema

    # The dimensions of a posterior along which the functions and the terms run.
    axes: ClassVar[tuple[str, str]] = ("feature", "feature")
    curved: ClassVar[bool] = False  # if not, each function is linear in the columns of X

    @property
    def one_function_each(self) -> bool:
        """Whether the terms are the basis functions themselves."""
        return self.axes[0] == self.axes[1]

    def expand(self, table: Table, weights: Floats, free: list[int]) -> FixedBasis[Self]:
        """The `BasisMaker` of the plain columns."""
        return FixedBasis(self, table, free)

    def features(self, values: Floats) -> Floats:
        """The basis functions at some rows."""
        return values

    def names(self) -> Names:
        """The names of the functions."""
        return self.schema.encoded_names

    def terms(self) -> Ints:
        """The term of each function, or −1 for a function that is never reported."""
        return np.arange(self.schema.width)

    def term_names(self) -> Names:
        """The names of the terms."""
        return self.names()

    def inclusion_draws(self, group: Dataset) -> Floats:
        """A posterior group's slab probabilities, with the axes (chain, draw, term)."""
        return group["inclusion"].values

    def column_sizes(self, coef: Floats, term_sizes: Floats) -> Floats:
        """How large a part each of the user's columns has in a fit; 0 if it is left out."""
        return sizes_by_column(coef, self.schema.source, self.schema.p)

    def used_columns(self, selected: Bools) -> Bools:
        """Which of the encoded columns these terms are functions of."""
        return selected[self.terms()[: self.schema.width]]

    def column_slopes(self, coef: Floats) -> Floats:
        """The slope of η in each encoded column, or NaN if that is not one number."""
        return coef[: self.schema.width]

    def layout(self) -> Sequence[ArrayLike]:
        """The `Labels.layout` of a posterior."""
        return []


COLUMNS = RecordOf("columns", Basis, schema=CLUSTERED_SCHEMA).implying(
    lambda basis: dict.fromkeys(("column", "term"), basis.schema.width)
)
