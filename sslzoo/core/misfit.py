"""Quick checks of a fit's residuals. Each returns what is wrong and its remedy, or None.

A fault must be both certain and large: with many rows every model is detectably false.
"""

import numpy as np
from scipy.special import fdtrc

from sslzoo.hints import Names
from sslzoo.numerics.compiled import Floats
from sslzoo.numerics.rounding import distinct

CERTAIN = 3.3  # in standard errors
LEAST_FREEDOM = 20  # with fewer residual degrees of freedom nothing is checked


def at_most_once(weights: Floats) -> Floats:
    """Weights for a test, which takes a copy of a row for no new evidence."""
    return weights * min(1.0, weights.sum() / (weights @ weights))


def is_exact(residual: Floats, size: float) -> bool:
    """Whether what is left of a response of this size is only the fit's own error."""
    return bool(np.abs(residual).max() < 1e-4 * size)


def _gap_in_size(residual: Floats, first: Floats, second: Floats) -> tuple[float, float]:
    """Between two sets of weights, the ratio of the mean |residual|s, and Levene's statistic."""
    size = np.abs(residual)
    if min(first.sum(), second.sum()) < 3 or not size @ first:
        return 1.0, 0.0
    low, high = (np.average(size, weights=w) for w in (first, second))
    variance = (first @ (size - low) ** 2 + second @ (size - high) ** 2) / (first + second).sum()
    error = np.sqrt(variance * (1 / first.sum() + 1 / second.sum()))
    return float(high / low), float((high - low) / (error + 1e-300))


def uneven_noise(residual: Floats, fitted: Floats, weights: Floats) -> str | None:
    """Noise that is twice as large in the top third of the fitted values as in the bottom third."""
    low, high = np.quantile(fitted, [1 / 3, 2 / 3])
    bottom = fitted <= low
    top = (fitted >= high) & ~bottom
    ratio, z = _gap_in_size(residual, weights * bottom, weights * top)
    if abs(z) < CERTAIN or 0.5 < ratio < 2:
        return None
    return (
        f"The noise is {ratio:.2g} times as large at high fitted values as at low ones, beyond "
        "what the model allows. Selection and intervals are then unreliable. Transform y, as by "
        'its log, or choose another family, such as "binomial" for a yes or no.'
    )


def wild_residuals(residual: Floats, weights: Floats) -> str | None:
    """A few residuals so large that they double the estimate of the noise."""
    size = np.abs(residual - np.median(residual))
    usual = np.quantile(size, 0.75) / 1.15  # the sd, for normal errors
    ratio = np.sqrt(np.average(size**2, weights=weights)) / (usual or np.inf)
    wild = np.count_nonzero(size > 6 * usual)
    if ratio < 2 or not wild:
        return None
    return (
        f"{wild} residual(s) are far too large for normal errors, and make the noise look "
        f"{ratio:.2g} times its usual size. They can hide real effects, or bring in false ones. "
        'Check those rows, transform y, or discount them with family="student", which '
        "SSLGeneralizedLinear, SSLGroup, SSLAdditive and SSLCausal take."
    )


def noisy_extremes(columns: Floats, names: Names, residual: Floats, weights: Floats) -> str | None:
    """Noise that so grows with a column's leverage that its quantile's interval is a third short.

    The errors' density f is taken to fall as their size rises, whose log is regressed on x and |x|.
    With z = (1, x) and D = Σ f zzᵀ, the posterior has the covariance D⁻¹ / mean f, and the estimate
    D⁻¹ (Σ zzᵀ) D⁻¹, in the same units.
    """
    size = np.abs(residual - np.median(residual))
    size = np.log(size + 0.2 * np.quantile(size, 0.75) + 1e-300)
    size -= np.average(size, weights=weights)
    root, spare = np.sqrt(weights), weights.sum() - 3
    for name, column in zip(names, columns, strict=True):
        z = np.stack([np.ones(size.size), column - np.average(column, weights=weights)])
        shapes = np.vstack([z, np.abs(z[1])])
        trend = np.linalg.lstsq((shapes * root).T, size * root, rcond=1e-9)[0] @ shapes
        statistic = 0.5 * spare * (weights @ trend**2) / (weights @ (size - trend) ** 2 + 1e-300)
        density = weights * np.exp(-trend.clip(-2.0, 2.0))
        inverse = np.linalg.pinv((z * density) @ z.T)
        ratio = (inverse[1] @ z) ** 2 @ weights / inverse[1, 1] * density.sum() / weights.sum()
        if ratio > 1.33**2 and fdtrc(2, spare, statistic) < 1e-3 / len(names):
            return (
                f"The noise is far larger at extreme values of {name!r}, so its interval should be "
                f"about {ratio**0.5:.2g} times as wide. Transform y, as by its log, whose "
                "quantiles are the logs of those of y."
            )
    return None


def pearson(error: Floats, variance: Floats, weights: Floats, used: int) -> tuple[float, float]:
    """Pearson's dispersion of counts after `used` coefficients, and its standard error if it is 1.

    Rows with a variance below 1 count for less, since one event there would decide it.
    """
    total = weights @ (variance / (1 + variance))
    share_free = max(1 - used / weights.sum(), 0.1)
    estimate = weights @ (error**2 / (1 + variance)) / total / share_free
    once = at_most_once(weights)
    spread = once * (2 * variance**2 + variance) / (1 + variance) ** 2
    scale = once @ (variance / (1 + variance))
    return float(estimate), float(np.sqrt(spread.sum() / share_free) / scale)


def bent_log_odds(error: Floats, variance: Floats, eta: Floats, weights: Floats) -> str | None:
    """Pregibon's link test: whether η² still predicts a 0/1 response."""
    root = np.sqrt(weights * variance)
    line = np.column_stack([np.ones(eta.size), eta])
    bend = eta**2 - line @ np.linalg.lstsq(line * root[:, None], eta**2 * root)[0]
    doubt = max(weights @ (bend * error) ** 2, weights @ (bend**2 * variance))
    if distinct(eta).size < 3 or not doubt:
        return None
    z = abs(weights @ (bend * error)) / np.sqrt(doubt)
    if z < CERTAIN or z**2 < 0.01 * weights.sum():
        return None
    return (
        f"The log odds are not linear in the fit (z = {z:.1f}), so its probabilities are off. Add "
        'curves or interactions, as with SSLAdditive(family="binomial", interactions=...).'
    )


def unequal_arms(residual: Floats, treated: Floats, weights: Floats) -> str | None:
    """Arms whose noise differs so much that the effect's standard error is a fifth off."""
    arms = weights * (1 - treated), weights * treated
    ratio, z = _gap_in_size(residual, *arms)
    share = arms[1].sum() / weights.sum()
    off = np.sqrt((share + (1 - share) * ratio**2) / (1 - share + share * ratio**2))
    if abs(z) < CERTAIN or 1 / 1.2 < off < 1.2:
        return None
    return (
        f"The treated rows have {ratio:.2g} times the noise of the controls, so the effect's "
        f"interval should be about {off:.2g} times as wide. Set equal_variance=False."
    )


def arms_taken_for_a_dose(residual: Floats, dose: Floats, weights: Floats) -> str | None:
    """A treatment of a few values whose effects do not lie on a line."""
    values, codes = np.unique(dose, return_inverse=True)
    if not 3 <= values.size <= min(10, weights.sum() / 5):
        return None
    between = (np.bincount(codes, weights * residual) ** 2 / np.bincount(codes, weights)).sum()
    within = weights @ residual**2 - between
    bends, freedom = values.size - 2, weights.sum() - values.size
    if between < 0.02 * within or fdtrc(bends, freedom, between / bends * freedom / within) > 1e-3:
        return None
    return (
        f"treatment has {values.size} values and is read as a dose, but their effects do not lie "
        "on a line. If they are arms, give them as a category, with contrast=(control, treated)."
    )
