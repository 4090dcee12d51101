"""The forms in which draws pass between samplers, models and results."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from numpy.typing import ArrayLike, NDArray

from sslzoo.hints import Names

# Arrays by name: one state, or draws along the leading axes.
Draws = dict[str, NDArray[Any]]

# A variable whose name starts so is averaged as the chain runs, and comes out as a single draw.
MEAN = "mean:"


class Variable(NamedTuple):
    """An array, and the names of its axes other than chain and draw."""

    dims: tuple[str, ...]
    values: NDArray[Any]


Variables = dict[str, Variable]


class Labels(NamedTuple):
    """What a result must share with a fit to be used with it. It needs no training rows."""

    coords: Mapping[str, Names]
    family: str
    # The arrays, such as knots, that give the draws their meaning beyond their names. Results on
    # disk hold a fingerprint of these, so a model's layout must never change.
    layout: Sequence[ArrayLike] = ()
    axis: str = "feature"  # the one along which the coefficients run
