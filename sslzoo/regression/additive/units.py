"""The units of an additive model: a numeric column may enter in forms from a line to a rough curve.

Every form holds the line. So a function pays the prior's odds once whichever form it takes, and
the data alone decide how much it bends.
"""

import sys

import numpy as np

from sslzoo.inputs.design import Design
from sslzoo.numerics.compiled import Floats
from sslzoo.regression.additive.basis import AdditiveBasis
from sslzoo.regression.additive.terms import Margin
from sslzoo.regression.group.units import TermColumns, balanced
from sslzoo.regression.parts.splines import principal_axes

# The number of bends in each form, smoothest first, and the first one's size beside the line's.
# Without the slight bend, bands would be too sure that a nearly straight function is straight.
_FORMS = ((0, 1.0), (1, 0.25), (1, 1.0), (3, 1.0), (sys.maxsize, 1.0))
# The power of a bend's smoothness that is its variance. At 1, as in a cubic smoothing spline, the
# mode flattens real wiggles, since all the forms share one slab.
_DECAY = 0.75


def _at_knots(margin: Margin) -> Floats:
    """For each knot or level, the function that is 1 there and 0 at the rest, less a constant."""
    size = margin.knots.size - 1
    return np.vstack([-np.ones(size), np.eye(size)])


def _forms(knots: Floats, block: TermColumns, weights: Floats) -> list[Floats]:
    """The bends are the principal components of a curve whose slope jumps at random at knots."""
    knots = (knots - knots[0]) / (knots[-1] - knots[0])
    line = balanced(block.combine(knots[None, 1:]), block.rows, weights)
    hinges = block.combine(np.maximum(knots[1:] - knots[1:-1, None], 0.0))
    slopes = (hinges @ block.rows) @ (weights / weights.sum() * (line @ block.rows)).T
    hinges -= slopes @ line
    smoothness, axes = principal_axes(hinges @ block.rows, weights)
    variance = (smoothness / smoothness[-1]) ** _DECAY
    bends = (axes * np.sqrt(variance / smoothness)).T[::-1] @ hinges
    distinct = dict.fromkeys((min(count, len(bends)), size) for count, size in _FORMS)
    forms = [np.vstack([line, size * bends[:count]]) for count, size in distinct]
    return [balanced(form, block.rows, weights) for form in forms]


def additive_units(block: TermColumns, design: Design, basis: AdditiveBasis) -> list[Floats]:
    """The `Shaper`. The levels of a category, and the cells of a pair, have effects of one size."""
    margins, small, pairs, _, _ = basis.splines
    if block.term >= len(margins):
        first, second, _ = pairs[block.term - len(margins)]
        functions = np.kron(_at_knots(small[first]), _at_knots(small[second]))
    else:
        margin = margins[block.term]
        if not margin.categorical and block.members.size == margin.knots.size - 1 > 1:
            return _forms(margin.knots, block, design.weights)
        functions = _at_knots(margin)
    return [balanced(block.combine(functions), block.rows, design.weights)]
