"""The mode finder of a regression with dependent rows, and where its search begins.

Spreads that are too small let noise columns in, which then keep the spreads small. Spreads that
are too large hide real columns, which keeps them large. So rough ladders are climbed from both
sides first, and the one that ends with more posterior mass is where the true ladder begins.
"""

import math
from typing import Any

import numpy as np
from scipy.special import betaln

from sslzoo.core.search.tuning import Search
from sslzoo.numerics.compiled import Floats
from sslzoo.regression.blocks.block import Fit, handed_over
from sslzoo.regression.blocks.search import Engine, fit_of
from sslzoo.regression.dependence.search import VECTOR, DependenceSearch
from sslzoo.regression.dependence.structure import Dependence
from sslzoo.regression.likelihoods.problem import Regression
from sslzoo.regression.parts.engines import mode_finder
from sslzoo.regression.parts.responses import Response
from sslzoo.regression.parts.selection import Selection
from sslzoo.regression.search.results import RegressionMode

# Scales at which effects are all but free: as a multiple of σ, and on the scale of a link.
_WIDE, _WIDE_LINKED = 30.0, 3.0
_PERSISTENT = 0.9  # an autocorrelation at which little but the changes from row to row counts
_NARROWER = 4.0  # the second ladder's scales are the first one's over this
_ROUGH = 3e-3


def _begin(
    dependence: Dependence, response: Response, near: RegressionMode | None, x: Floats
) -> tuple[Response, DependenceSearch]:
    """The response as its engine takes it, and the block."""
    regression = handed_over(response.regression(), response.blocks(None))
    if near is None:
        parameters = response.family.first_parameters(regression.likelihood)
        parameters[0] = response.known_dispersion() or 1.0
        zeros = np.zeros(regression.columns.shape[0])
        fit = Fit(1.0, 1.0, zeros, response.first_flat(), np.zeros(0), parameters)
    else:
        fit = fit_of(near, response.parameter_vector(near))
    block = DependenceSearch(dependence, regression, fit, x, response.known_dispersion() is None)
    return response.holding(float(fit.parameters[0])) if block.learn_dispersion else response, block


def _log_support_prior(selection: Selection, mode: RegressionMode) -> float:
    prior = selection.prior
    members = np.bincount(prior.groups, selection.sizes(mode.beta) != 0, prior.b.size)
    others = np.bincount(prior.groups, minlength=prior.b.size) - members
    if prior.learn_theta:
        return float(betaln(prior.a + members, prior.b + others).sum())
    return float(members @ np.log(mode.theta) + others @ np.log1p(-mode.theta))


def rough_mode(
    dependence: Dependence, response: Response, selection: Selection, search: Search
) -> RegressionMode:
    """The better of the modes that are reached from wide spreads and from narrow ones."""
    rough = search._replace(tol=max(search.tol, _ROUGH))
    ladder = search.ladder_above(selection.prior.lambda1)

    def climb(near: RegressionMode | None, x: Floats) -> tuple[float, RegressionMode]:
        own, block = _begin(dependence, response, near, x)
        top = mode_finder(own, selection, selection.theta, rough, [block]).climb(ladder)[-1]
        return block.height + _log_support_prior(selection, top), top

    is_scale = np.arange(dependence.vector_shapes.size) < dependence.n_terms
    x = is_scale * math.log(_WIDE if response.family.quadratic else _WIDE_LINKED)
    if dependence.order:
        x[-dependence.order] = math.atanh(_PERSISTENT)
    mass, mode = climb(None, x)
    if not dependence.factors or selection.sizes(mode.beta).all():
        return mode
    rival_mass, rival = climb(mode, mode.extra[VECTOR] - is_scale * math.log(_NARROWER))
    return rival if rival_mass > mass + 0.1 else mode


def finder_near(
    near: RegressionMode | None,
    dependence: Dependence | None,
    response: Response,
    selection: Selection,
    theta: Floats,
    search: Search,
) -> Engine[Any]:
    """`mode_finder`, with any dependence starting as it is at the mode `near`."""
    if near is None or dependence is None:
        return mode_finder(response, selection, theta, search)
    own, block = _begin(dependence, response, near, near.extra[VECTOR])
    return mode_finder(own, selection, theta, search, [block])


def independent_rows(
    dependence: Dependence | None, response: Response, mode: RegressionMode
) -> Regression:
    """The ordinary regression that an engine is handed at a mode."""
    last = [_begin(dependence, response, mode, mode.extra[VECTOR])[1]] if dependence else []
    return handed_over(response.regression(), [*response.blocks(None), *last])
