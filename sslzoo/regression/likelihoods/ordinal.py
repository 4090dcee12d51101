"""Ordered grades under proportional odds: logit P(y ≤ k) = c_k − η, for the grades 0, 1, ....

The `reference` cut point is held at 0, since η has an intercept. The parameters after the
dispersion, which is 1, are the gaps between neighbouring cut points. With S the logistic function,

    P(y = k) = S(c_k − η) · S(η − c_(k−1)) · (1 − exp(c_(k−1) − c_k))

so η sees two logistic regressions, and the gap's own factor is a part of the normaliser.
"""

import math

import numpy as np
from numpy.random import Generator
from scipy.special import log_expit

from sslzoo.core.draws import Draws
from sslzoo.hints import Distribution, JaxArray
from sslzoo.numerics.compiled import Floats, kernel
from sslzoo.numerics.exponential import exponentiate
from sslzoo.regression.likelihoods.family import Named, RowFamily, Sites, parameter_site
from sslzoo.regression.likelihoods.logs import sum_log1p
from sslzoo.regression.likelihoods.problem import Constants, Expansion, Likelihood

CODE = 8


@kernel
def expand(rows: Likelihood, constants: Constants, eta: Floats, parameters: Floats) -> Expansion:
    """The two logistic terms of each row."""
    y, weights, n = rows.y, rows.weights, rows.y.size
    cuts = np.zeros(parameters.size + 2)  # grade k lies from cuts[k] to cuts[k + 1]
    for k in range(1, parameters.size):
        cuts[k + 1] = cuts[k] + parameters[k]
    origin = cuts[constants.reference + 1]
    cuts[0], cuts[-1] = -math.inf, math.inf
    room = np.empty(2 * n)  # from η up to the higher cut, and then down to the lower
    odds = np.empty(2 * n)  # of the rarer outcome
    for i in range(n):
        room[i] = cuts[int(y[i]) + 1] - origin - eta[i]
        room[n + i] = eta[i] - cuts[int(y[i])] + origin
    for i in range(2 * n):
        odds[i] = -abs(room[i])
    exponentiate(odds)
    value = 0.0
    score = np.empty(n)
    curvature = np.empty(n)
    both = np.empty(n)
    for i in range(n):
        up, down = odds[i] / (1.0 + odds[i]), odds[n + i] / (1.0 + odds[n + i])
        curvature[i] = weights[i] * (up * (1.0 - up) + down * (1.0 - down))
        up = up if room[i] > 0.0 else 1.0 - up
        down = down if room[n + i] > 0.0 else 1.0 - down
        score[i] = weights[i] * (down - up)
        value += weights[i] * (min(room[i], 0.0) + min(room[n + i], 0.0))
        both[i] = odds[i] + odds[n + i] + odds[i] * odds[n + i]
    return Expansion(value - sum_log1p(both, weights), score, curvature, score[:0])


@kernel
def normaliser(rows: Likelihood, parameters: Floats) -> float:
    """The terms log(1 − exp(−gap)) of the inner grades."""
    counts = np.zeros(parameters.size + 1)
    for i in range(rows.y.size):
        counts[int(rows.y[i])] += rows.weights[i]
    total = 0.0
    for k in range(1, parameters.size):
        total += counts[k] * math.log(-math.expm1(-parameters[k]))
    return total


def log_chances(eta: Floats, cutpoints: Floats) -> Floats:
    """log P(y = k), with the axes (..., grade, row). The cut points' are (..., cut, 1)."""
    ends = [(0, 0)] * (cutpoints.ndim - 2) + [(1, 1), (0, 0)]
    cuts = np.pad(cutpoints, ends, constant_values=(-np.inf, np.inf))
    room = cuts - eta[..., None, :]
    widths = np.log(-np.expm1(-np.diff(cuts, axis=-2)))
    return log_expit(room[..., 1:, :]) + log_expit(-room[..., :-1, :]) + widths


class OrdinalFamily(RowFamily):
    """Its constants are the number of `levels`, and the `reference`.

    The engines and the NumPyro model have the ``gaps``, and the other methods ``cutpoints``.
    """

    name = "ordinal"
    code = CODE
    parameters = ("dispersion", "gaps")
    nonnegative = False
    constants: Constants = Constants()

    def named(self, vectors: Floats) -> Draws:
        return {"dispersion": vectors[..., 0], "gaps": vectors[..., 1:]}

    def vector(self, named: Named) -> Floats:
        return np.append(1.0, named.get("gaps", ()))

    def first_parameters(self, rows: Likelihood) -> Floats:
        """Those that give each grade about its share of the rows."""
        levels = (rows.constants or self.constants).levels
        counts = np.bincount(rows.y.astype(int), rows.weights[: rows.y.size], levels) + 0.5
        below = counts.cumsum()[:-1]
        return np.append(1.0, np.diff(np.log(below / (counts.sum() - below))))

    def cutpoints(self, gaps: Floats) -> Floats:
        """From the gaps, along the last axis."""
        cuts = np.insert(gaps.cumsum(axis=-1), 0, 0.0, axis=-1)
        return cuts - cuts[..., self.constants.reference, None]

    def log_density(self, y: Floats, eta: Floats, trials: Floats, parameters: Named) -> Floats:
        cuts = np.asarray(parameters["cutpoints"])[..., 0]
        cuts = np.insert(cuts, [0, cuts.shape[-1]], [-np.inf, np.inf], axis=-1)
        lower, upper = cuts[..., y.astype(int)], cuts[..., y.astype(int) + 1]
        return log_expit(upper - eta) + log_expit(eta - lower) + np.log(-np.expm1(lower - upper))

    def row_gains(
        self, rows: Likelihood, eta: Floats, moved: Floats, parameters: Floats, rng: Generator
    ) -> Floats:
        cuts = {"cutpoints": self.cutpoints(parameters[1:])[:, None]}
        before, after = self.log_density(rows.y, np.array([eta, moved]), rows.trials, cuts)
        return (after - before) * rows.weights

    def draw(self, eta: Floats, trials: Floats, parameters: Named, rng: Generator) -> np.ndarray:
        return (rng.logistic(eta)[..., None, :] > parameters["cutpoints"]).sum(axis=-2)

    def sites(self, dispersion: JaxArray | None, scale: JaxArray) -> Sites:
        import jax.numpy as jnp

        levels, reference = self.constants.levels, self.constants.reference
        if levels < 2 or not 0 <= reference < levels - 1:
            raise ValueError(
                'family="ordinal" needs grades, their number, and a reference from 0 to grades − 2.'
            )
        gaps = parameter_site("gaps", (levels - 2,)) if levels > 2 else jnp.zeros(0)
        cuts = jnp.append(0.0, jnp.cumsum(gaps))
        return {"cutpoints": cuts - cuts[reference]}

    def distribution(self, eta: JaxArray, trials: JaxArray, parameters: Sites) -> Distribution:
        import jax.numpy as jnp
        from jax.nn import log_sigmoid
        from numpyro.distributions import CategoricalLogits

        # NumPyro's OrderedLogistic subtracts probabilities, which leaves none in the tails.
        cuts = parameters["cutpoints"]
        room = cuts - eta[:, None]
        widths = jnp.pad(jnp.log(-jnp.expm1(-jnp.diff(cuts))), 1)
        above = jnp.pad(log_sigmoid(-room), ((0, 0), (1, 0)))
        return CategoricalLogits(jnp.pad(log_sigmoid(room), ((0, 0), (0, 1))) + above + widths)
