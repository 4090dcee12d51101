"""Errors that are correlated within a subject, handled in O(rows) by a Kalman filter.

Two visits of one subject at the distance d have the correlation ρ exp(−d/ℓ). The share 1 − ρ of
the variance belongs to each visit alone, which allows repeated times, and a long range ℓ makes
the rest a random intercept. Times are in units of their span, ρ ~ Uniform(0, 1), and
log ℓ ~ Normal(RANGE_PRIOR).

With random slopes, those errors are multiplied by exp(g (t − ½)), and each subject adds the line
b (t − pivot), where b ~ Normal(0, κ). Their *growth* is (log κ, pivot, g), and is otherwise empty.
The engines hold x = (logit ρ, log ℓ, *growth).
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from sslzoo.numerics.columns import dense
from sslzoo.numerics.compiled import Floats, Ints, kernel
from sslzoo.regression.likelihoods.problem import Regression

RANGE_PRIOR = (math.log(0.5), 1.5)
GROWTH_MEANS = (0.0, 0.5, 0.0)  # of its normal priors
GROWTH_SDS = (2.0, 1.0, 2.0)
GROWTH_SITES = ("log_slope_sd", "slope_pivot", "noise_trend")


class Visits(NamedTuple):
    """Rows by subject and then by time, and the gap before each: infinite at a first visit."""

    order: Ints
    gap: Floats
    time: Floats  # by row, from 0 at the first training time to 1 at the last


def sort_visits(time: Floats, subject: Ints) -> Visits:
    """Sort the rows."""
    order = np.lexsort((time, subject))
    same = np.append(False, subject[order][1:] == subject[order][:-1])
    return Visits(order, np.where(same, np.diff(time[order], prepend=0.0), np.inf), time)


@kernel
def _filter_step(step: tuple[float, float, float], x: float, mean: float) -> tuple[float, float]:
    """A visit's whitened value, and the mean of the subject's effect after it."""
    decay, gain, scale = step
    expected = decay * mean
    return (x - expected) * scale, (1.0 - gain) * expected + gain * x


@kernel
def innovations(visits: Visits, share: float, reach: float, rows: Floats) -> tuple[Floats, Floats]:
    """Whiten each row of a matrix; also return each visit's variance given the earlier ones."""
    order = visits.order
    decay = np.exp(-visits.gap / reach)
    gain = np.empty(order.size)
    variance = np.empty(order.size)
    state = 0.0
    for k in range(order.size):
        state = decay[k] ** 2 * state + share * (1.0 - decay[k] ** 2)
        variance[order[k]] = state + 1.0 - share
        gain[k] = state / variance[order[k]]
        state *= 1.0 - gain[k]
    scale = variance**-0.5
    out = np.empty(rows.shape)
    # Each step waits for the one before, so four rows go at once. The last may be done twice.
    last = len(rows) - 1
    for a in range(0, len(rows), 4):
        b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
        p = q = r = s = 0.0
        for k in range(order.size):
            i = order[k]
            step = decay[k], gain[k], scale[i]
            out[a, i], p = _filter_step(step, rows[a, i], p)
            out[b, i], q = _filter_step(step, rows[b, i], q)
            out[c, i], r = _filter_step(step, rows[c, i], r)
            out[d, i], s = _filter_step(step, rows[d, i], s)
    return out, variance


@kernel
def scale_and_lever(time: Floats, growth: Floats) -> tuple[Floats, Floats]:
    """The factor on each row's error, which stays level outside [0, 1], and that on b/κ."""
    if growth.size == 0:
        return np.ones(time.size), np.zeros(time.size)
    inside = np.minimum(np.maximum(time, 0.0), 1.0)
    return np.exp(growth[2] * (inside - 0.5)), math.exp(growth[0]) * (time - growth[1])


@kernel
def whitened(
    visits: Visits, share: float, reach: float, growth: Floats, rows: Floats
) -> tuple[Floats, Floats]:
    """As `innovations`, and then the same filter for each subject's slope, if there is one."""
    if growth.size == 0:
        return innovations(visits, share, reach, rows)
    scale, lever = scale_and_lever(visits.time, growth)
    out, variance = innovations(visits, share, reach, rows / scale)
    pull = innovations(visits, share, reach, (lever / scale).reshape(1, -1))[0][0]
    gain = np.empty(pull.size)
    extra = np.empty(pull.size)
    doubt = 1.0
    for k, i in enumerate(visits.order):
        doubt = 1.0 if visits.gap[k] == np.inf else doubt
        extra[i] = 1.0 + doubt * pull[i] ** 2
        gain[i] = doubt * pull[i] / extra[i]
        doubt /= extra[i]
    shrink = extra**-0.5
    for j in range(len(out)):
        slope = 0.0
        for k, i in enumerate(visits.order):
            slope = 0.0 if visits.gap[k] == np.inf else slope
            surprise = out[j, i] - pull[i] * slope
            slope += gain[i] * surprise
            out[j, i] = surprise * shrink[i]
    return out, variance * extra * scale**2


def decorrelate(regression: Regression, visits: Visits, x: Floats) -> Regression:
    """The regression with independent errors, at x."""
    likelihood, columns, flat = regression
    parts = ((likelihood.y - likelihood.offset)[None], dense(columns), flat)
    y, columns, flat = (
        whitened(visits, expit(x[0]), math.exp(x[1]), x[2:].copy(), np.ascontiguousarray(rows))[0]
        for rows in parts
    )
    return Regression(likelihood._replace(y=y[0], offset=np.zeros(y.size)), columns, flat)


@kernel
def _squares_and_log_variances(
    visits: Visits, x: Floats, residual: Floats, weights: Floats, counts: Floats
) -> tuple[float, float]:
    """The weighted sum of `whitened`'s squares, and the counted sum of its log variances.

    The sampler calls it over a hundred times a sweep, so it makes one pass with no arrays, and
    spares exponentials and logs.
    """
    share, reach, growth = 1.0 / (1.0 + math.exp(-x[0])), math.exp(x[1]), x[2:]
    kappa = math.exp(growth[0]) if growth.size else 0.0
    pivot = growth[1] if growth.size else 0.0
    trend = growth[2] if growth.size else 0.0
    squares = logs = state = mean = lever_mean = slope = last_gap = weight = 0.0
    doubt = last_decay = product = 1.0
    for k, i in enumerate(visits.order):
        if visits.gap[k] == np.inf:
            decay = slope = 0.0
            doubt = 1.0
        else:
            if abs(visits.gap[k] - last_gap) > 1e-14 * last_gap:
                last_gap = visits.gap[k]
                last_decay = math.exp(-last_gap / reach)
            decay = last_decay
        state = decay**2 * state + share * (1.0 - decay**2)
        variance = state + 1.0 - share
        gain = state / variance
        state *= 1.0 - gain
        log_scale = trend * (min(max(visits.time[i], 0.0), 1.0) - 0.5)
        shrink = math.exp(-log_scale) if growth.size else 1.0
        error = shrink * residual[i] - decay * mean
        pull = shrink * kappa * (visits.time[i] - pivot) - decay * lever_mean
        mean = decay * mean + gain * error
        lever_mean = decay * lever_mean + gain * pull
        total = variance + doubt * pull**2
        surprise = error - pull * slope
        slope += doubt * pull * surprise / total
        doubt *= variance / total
        squares += weights[i] * surprise**2 / total
        if counts[i] != weight or not 1e-100 < product < 1e100:
            logs += weight * math.log(product)
            weight = counts[i]
            product = 1.0
        product *= total
        logs += 2.0 * weight * log_scale
    return squares, logs + weight * math.log(product)


@kernel
def serial_terms(
    visits: Visits, x: Floats, residual: Floats, weights: Floats, counts: Floats
) -> tuple[float, float]:
    """At x: the whitened RSS, and the log density's terms that are free of σ."""
    rss, logs = _squares_and_log_variances(visits, x, residual, weights, counts)
    centre, sd = RANGE_PRIOR
    rest = -abs(x[0]) - 2.0 * math.log1p(math.exp(-abs(x[0])))
    rest -= 0.5 * ((x[1] - centre) / sd) ** 2 + math.log(sd * math.sqrt(2.0 * math.pi))
    for k in range(x.size - 2):
        rest -= 0.5 * ((x[k + 2] - GROWTH_MEANS[k]) / GROWTH_SDS[k]) ** 2
        rest -= math.log(GROWTH_SDS[k] * math.sqrt(2.0 * math.pi))
    return rss, rest - 0.5 * logs


@kernel
def smooth(visits: Visits, share: float, reach: float, seen: Floats) -> Floats:
    """The mean of each row's subject effect, given the errors `seen`; NaN marks an unseen one."""
    order = visits.order
    decay = np.exp(-visits.gap / reach)
    means = np.empty(order.size)
    before = np.empty(order.size)
    after = np.empty(order.size)
    mean = state = 0.0
    for k in range(order.size):
        mean = decay[k] * mean
        state = decay[k] ** 2 * state + share * (1.0 - decay[k] ** 2)
        before[k] = state
        if not math.isnan(seen[order[k]]):
            gain = state / (state + 1.0 - share)
            mean += gain * (seen[order[k]] - mean)
            state *= 1.0 - gain
        means[k] = mean
        after[k] = state
    out = np.empty(order.size)
    for k in range(order.size - 1, -1, -1):
        if k + 1 < order.size and before[k + 1] > 0.0:
            surprise = means[k + 1] - decay[k + 1] * means[k]
            means[k] += after[k] * decay[k + 1] / before[k + 1] * surprise
        out[order[k]] = means[k]
    return out


@kernel
def colour(visits: Visits, share: float, reach: float, noise: Floats) -> Floats:
    """Subject effects with the variance `share`, from standard normal noise."""
    out = np.empty(noise.size)
    state = 0.0
    for k in range(noise.size):
        decay = math.exp(-visits.gap[k] / reach)
        state = decay * state + math.sqrt(share * (1.0 - decay**2)) * noise[k]
        out[visits.order[k]] = state
    return out
