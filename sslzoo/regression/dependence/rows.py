"""The regression that an engine is handed, in which the effects follow the coefficients.

With the effects u held, the coefficient of a column that varies only between clusters could not
move: the two would have to trade places in many small steps. So u is written as

    u = v − Bβ,   where ZB is the part of X that the effects can stand in for,

and it is v that is held. The linear predictor is then Zv + (X − ZB)β, and the prior of u becomes
further rows, one for each effect, in which B is the design and v the response. They are the
regression of the clusters' totals on their columns. Here β includes the flat terms.

That holds for any B. With B = (ZᵀWZ + Σ⁻¹)⁻¹ZᵀWX at the mode, β and v are uncorrelated, so the
engine sees β as if the effects had been integrated out: exactly so for a Gaussian response.
"""

from typing import NamedTuple

import numpy as np

from sslzoo.numerics.batches import blocks
from sslzoo.numerics.columns import dense
from sslzoo.numerics.compiled import Floats
from sslzoo.regression.dependence.autoregression import filters, whitened
from sslzoo.regression.dependence.marginal import Conditioned, Curvature
from sslzoo.regression.dependence.structure import SCALE, SERIAL, Dependence
from sslzoo.regression.likelihoods.problem import Likelihood, Regression

_NO_FLOATS = np.zeros(0)


class Coupled(NamedTuple):
    """The columns and then the flat terms: X − ZB on the data's rows, and B on the prior's."""

    stacked: Floats
    p: int  # of the columns
    q: int  # of the prior's rows

    @property
    def loadings(self) -> Floats:
        """Bᵀ."""
        return self.stacked[:, self.stacked.shape[1] - self.q :]

    def pull(self, beta: Floats, flat: Floats) -> Floats:
        """Bβ."""
        return np.concatenate([beta, flat]) @ self.loadings


def couple(
    dependence: Dependence, regression: Regression, model: Conditioned, curvature: Curvature
) -> Coupled:
    """B for this curvature of the effects."""
    columns, flat = dense(regression.columns), regression.flat
    (p, n), q = columns.shape, dependence.n_effects
    stacked = np.empty((p + len(flat), n + q))
    stacked[:p, :n], stacked[p:, :n] = columns, flat
    for block in blocks(len(stacked), 4 * n):
        some = stacked[block]
        loadings = model.root @ curvature.absorbed(model.white(some[:, :n]))
        some[:, n:] = loadings.T
        some[:, :n] -= (dependence.matrix @ loadings).T
    return Coupled(stacked, p, q)


def _independent(
    dependence: Dependence, sites: dict[str, Floats], coupled: Coupled, totals: Floats
) -> tuple[Floats, Floats, Floats]:
    """The columns and v, with each level's terms made uncorrelated; and the variances of those."""
    levels = [factor.levels for factor in dependence.factors]
    if dependence.n_terms == len(levels):  # no column changes, so all the chains share them
        return coupled.stacked, totals, np.repeat(sites.get(SCALE, _NO_FLOATS) ** 2, levels)
    coupled, totals = coupled._replace(stacked=coupled.stacked.copy()), totals.copy()
    variances = []
    for root, place in zip(dependence.roots(sites), dependence.places, strict=True):
        mixing = np.linalg.inv(root / root.diagonal()).T
        for values in (coupled.loadings[:, place.effects], totals[place.effects]):
            values[...] = (values.reshape(-1, len(root)) @ mixing).reshape(values.shape)
        variances.append(np.resize(root.diagonal() ** 2, totals[place.effects].size))
    return coupled.stacked, totals, np.concatenate(variances)


def engine_rows(
    dependence: Dependence,
    sites: dict[str, Floats],
    coupled: Coupled,
    totals: Floats,
    rows: Likelihood,
) -> Regression:
    """The regression for β given v, which is `totals`, and the other sites.

    The `rows` must already allow for Zv. The prior's rows have η = −u. For a Gaussian response they
    are rows like any other, with y = 0.
    """
    stacked, totals, variances = _independent(dependence, sites, coupled, totals)
    y, offset = rows.y, rows.offset
    if dependence.order:
        table = filters(sites[SERIAL])
        y, offset = (whitened(values, dependence.lags, table) for values in (y, offset))
        data, loadings = np.split(stacked, [y.size], axis=1)
        stacked = np.empty(stacked.shape)
        stacked[:, : y.size], stacked[:, y.size :] = (
            whitened(data, dependence.lags, table),
            loadings,
        )
    rows = rows._replace(
        y=np.concatenate([y, np.zeros(totals.size)]) if rows.quadratic else y,
        offset=np.concatenate([offset, -totals]),
        weights=np.concatenate([rows.weights, 1.0 / (rows.prior_curvature * variances)]),
    )
    return Regression(rows, stacked[: coupled.p], stacked[coupled.p :])
