"""A tall Gaussian regression with random effects, cut down so that a sweep need not read its rows.

The coefficients' step gets p + 1 rows that hold all the sums of squares. The effects' step gets one
row for each *cell*: a set of rows with the same levels and levers, which no effect can tell apart.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sslzoo.numerics.batches import blocks
from sslzoo.numerics.columns import dense
from sslzoo.numerics.compiled import Floats
from sslzoo.regression.dependence.rows import Coupled
from sslzoo.regression.dependence.structure import Dependence
from sslzoo.regression.likelihoods.problem import Likelihood, Regression

_RANK = 1e-13  # a direction with less than this share of the largest variance is rounding error


class Cells(NamedTuple):
    """The model of the cells' means, each of which has the weight of all its rows."""

    dependence: Dependence
    regression: Regression
    within: float  # the response's sum of squares about those means


def cells_of(dependence: Dependence, regression: Regression) -> Cells:
    """The rows themselves, if there would be so many cells that a copy of X gained little."""
    rows, columns, flat = regression
    keys = np.vstack([dependence.codes, dependence.levers])
    _, firsts, inverse = np.unique(keys, axis=1, return_index=True, return_inverse=True)
    cells = inverse.ravel()
    if 2 * firsts.size > cells.size:
        return Cells(dependence, regression, 0.0)
    weights = np.bincount(cells, rows.weights).astype(float)
    shares = rows.weights / weights[cells]

    def means(vectors: Floats) -> Floats:
        return np.reshape([np.bincount(cells, shares * x) for x in vectors], (-1, firsts.size))

    response = rows.y - rows.offset
    y = means(response[None])[0]
    pooled = rows._replace(y=y, weights=weights, offset=np.zeros(y.size))
    codes, levers = dependence.codes.take(firsts, axis=1), dependence.levers.take(firsts, axis=1)
    return Cells(
        replace(dependence, codes=codes, levers=levers),
        Regression(pooled, means(dense(columns)), means(flat)),
        float(rows.weights @ (response - y[cells]) ** 2),
    )


class Turned(NamedTuple):
    """The data's rows, turned so that few hold all their sums; and the cells."""

    coupled: Coupled  # whose last row of data is empty, for what no coefficient can fit
    at_zero: Floats  # the turned response, if v = 0
    slopes: Floats  # its fall with v
    cells: Cells

    def likelihood(self, totals: Floats) -> Likelihood:
        """The turned rows, with Zv taken from their response."""
        dependence, (rows, _, _), within = self.cells
        fitted = self.at_zero - self.slopes @ totals
        errors = rows.y - rows.offset - dependence.matrix @ totals
        rest = max(within + float(errors @ (rows.weights * errors) - fitted @ fitted), 0.0)
        y = np.concatenate([fitted, [rest**0.5]])
        return rows._replace(y=y, weights=np.ones(y.size), offset=np.zeros(y.size))


def turn(dependence: Dependence, coupled: Coupled, regression: Regression) -> Turned:
    """With √W (X − ZB) = QR, the rows become R, and the response Qᵀ√W (y − Zv)."""
    rows = regression.likelihood
    data = coupled.stacked[:, : rows.y.size]
    gram = sum((data[:, at] * rows.weights[at]) @ data[:, at].T for at in blocks(*data.T.shape))
    lengths = np.sqrt(np.diagonal(gram))
    variances, axes = np.linalg.eigh(gram / lengths / lengths[:, None])
    kept = variances > _RANK * variances[-1]
    sds, axes = np.sqrt(variances[kept]), axes[:, kept]
    onto = (axes / sds).T / lengths
    crossed = np.array([(column * rows.weights) @ dependence.matrix for column in data])
    stacked = np.hstack([lengths[:, None] * axes * sds, np.zeros((len(data), 1)), coupled.loadings])
    response = data @ (rows.weights * (rows.y - rows.offset))
    cells = cells_of(dependence, regression)
    return Turned(coupled._replace(stacked=stacked), onto @ response, onto @ crossed, cells)
