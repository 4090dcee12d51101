"""How well chains mix, and the convergence check that follows every run."""

import warnings
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import ndtri
from sklearn.exceptions import ConvergenceWarning

from sslzoo.callers import users_level
from sslzoo.numerics.compiled import Bools, Floats
from sslzoo.report.arviz import arviz

# The limits of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021).
MAX_R_HAT = 1.01
MIN_ESS = 400
_APART = 1.1  # an R-hat that suggests different modes
# Coefficients less likely than this to be in the slab are not checked. They are nearly all spike,
# and among thousands of them some R-hat passes the limit by chance.
_NEGLIGIBLE = 0.05
# Of a larger variable this many entries are checked, evenly spaced, since each takes milliseconds.
_MOST = 500
_BATCH = 40  # draws
_SLOWEST = 6  # by the rough measure, among which ArviZ finds the slowest of all


def _watched(posterior: xr.Dataset, relevance: Mapping[str, Floats]) -> tuple[list[str], Floats]:
    """The names and (chain, draw, k) draws of the quantities to check."""
    names = []
    arrays = []
    for name in map(str, posterior):
        variable = posterior[name]
        if name.endswith("inclusion"):
            continue
        dims = list(map(str, variable.dims[2:]))
        keep = np.ones(variable.shape[2:], dtype=bool)
        if name in relevance:
            keep = relevance[name] > _NEGLIGIBLE
        elif dims and dims[0] in relevance:
            keep[relevance[dims[0]] <= _NEGLIGIBLE] = False
        if (count := keep.sum()) > _MOST:
            keep[keep] = np.diff(np.arange(count + 1) * _MOST // count) > 0
        arrays.append(variable.values[:, :, keep])
        axes = [variable[dim].values for dim in dims]
        for index in np.argwhere(keep):
            labels = [str(axis[i]) for axis, i in zip(axes, index, strict=True)]
            names.append(f"{name}[{', '.join(labels)}]" if labels else name)
    return names, np.concatenate(arrays, axis=-1)


def _rough_times(draws: Floats) -> Floats:
    """Two autocorrelation times for each quantity: from the means of batches, and of half chains.

    Like R-hat, each is the worse of those for the draws' normal scores and for their spread's. They
    take a tenth of ArviZ's time, so they choose what it looks at.
    """
    chains, length, k = draws.shape
    times = np.zeros((2, k))
    by_rank = ndtri((np.arange(chains * length) + 0.5) / (chains * length))
    scores = np.empty((2, chains * length))
    for i in range(k):
        values = draws[..., i].ravel()
        order = np.argsort(values)
        scores[0, order] = by_rank
        scores[1, np.argsort(np.abs(values - values[order[order.size // 2]]))] = by_rank
        for which, size in enumerate((min(_BATCH, length // 2), length // 2)):
            batches = scores.reshape(2, chains, -1)[..., : length // size * size]
            means = batches.reshape(2, -1, size).mean(axis=2)
            times[which, i] = size * means.var(axis=1, ddof=1).max()
    return times


def _doubtful(draws: Floats) -> Bools:
    """Which quantities may fail. R-hat² is close to 1 + (the second time − 1) / half a chain.

    The first time cannot pass the length of a batch, and the second needs several chains.
    """
    chains, length, k = draws.shape
    if length < 4 * _BATCH or chains < 4 or not k:
        return np.ones(k, dtype=bool)
    times = _rough_times(draws)
    near_r_hat = times[1] > 1.5 * (MAX_R_HAT - 1.0) * (length // 2)
    near_ess = times.max(axis=0) * 2 * MIN_ESS > chains * length
    return near_r_hat | near_ess | (times[0] > _BATCH / 4)


def slowest_time(posterior: xr.Dataset, relevance: Mapping[str, Floats]) -> float:
    """The most draws that make one effective draw, over the quantities that are checked."""
    _, draws = _watched(posterior, relevance)
    draws = draws[..., np.ptp(draws, axis=(0, 1)) > 0]
    if not draws.size:
        return 1.0
    slow = draws[..., np.argsort(-_rough_times(draws)[0], kind="stable")[:_SLOWEST]]
    spread = np.abs(slow - np.median(slow, axis=(0, 1)))
    ess = mixing(np.concatenate([slow, spread], axis=-1), with_r_hat=False)[1]
    total = draws.shape[0] * draws.shape[1]
    return total / float(np.nanmin(ess, initial=total))


def _worst(names: list[str], badness: Floats, values: Floats, form: str) -> str:
    failing = np.flatnonzero(badness > 0)
    failing = failing[np.argsort(-badness[failing])]
    more = f" and {failing.size - 3} more" if failing.size > 3 else ""
    return ", ".join(f"{names[i]} ({values[i]:{form}})" for i in failing[:3]) + more


class Check(NamedTuple):
    """R-hat and bulk ESS of the quantities that are checked; NaN where there is no doubt."""

    names: list[str]
    r_hat: Floats
    ess: Floats
    length: int  # of a chain

    def is_slow(self) -> bool:
        """Whether the chains fail, in a way that a longer run should mend."""
        failed = (self.r_hat > MAX_R_HAT).any() or (self.ess < MIN_ESS).any()
        return bool(failed and not (self.r_hat > _APART).any())


def check_mixing(posterior: xr.Dataset, relevance: Mapping[str, Floats]) -> Check:
    """Measure how well a posterior group's chains have mixed."""
    names, draws = _watched(posterior, relevance)
    r_hat, ess = np.full((2, len(names)), np.nan)
    doubtful = _doubtful(draws)
    r_hat[doubtful], ess[doubtful] = mixing(draws[..., doubtful])
    return Check(names, r_hat, ess, draws.shape[1])


def warn_unless_converged(check: Check, divergences: int, method: str) -> None:
    """Warn about high R-hat, low effective sample size or divergences, and say what to try."""
    names, r_hat, ess, length = check
    problems = []
    advice = []
    if length < 4:
        problems.append("there are too few draws to check")
    if worst := _worst(names, r_hat - MAX_R_HAT, r_hat, ".3f"):
        problems.append(f"R-hat is above {MAX_R_HAT} for {worst}")
    if worst := _worst(names, MIN_ESS - ess, ess, ".0f"):
        problems.append(f"bulk ESS is below {MIN_ESS} for {worst}")
    if problems:
        advice.append("more draws and warm-up")
    if (r_hat > _APART).any():
        advice.append(
            "a smaller lambda0 if the model has one, since the chains may be in different modes"
        )
    if divergences:
        problems.append(f"{divergences} transition(s) diverged")
        advice.append("a higher target_accept")
    if problems:
        if method != "gibbs":
            advice.append('method="gibbs"')
        warnings.warn(
            f"The chains have not converged: {'; '.join(problems)}. Try {', or '.join(advice)}.",
            ConvergenceWarning,
            stacklevel=users_level(),
        )


def mixing(draws: Floats, with_r_hat: bool = True) -> tuple[Floats, Floats]:
    """R-hat and bulk ESS for a (chain, draw, k) array; NaN where they are undefined."""
    chains, length, k = draws.shape
    r_hat = np.full(k, np.nan)
    ess = np.full(k, np.nan)
    varies = np.ptp(draws, axis=(0, 1)) > 0
    if length >= 4 and varies.any():
        # ArviZ 0.23 takes a range below 1e-15 for a constant, so the units are removed.
        moving = draws[..., varies]
        data = xr.Dataset({"x": (("chain", "draw", "k"), moving / np.ptp(moving, axis=(0, 1)))})
        with np.errstate(invalid="ignore", divide="ignore"):
            ess[varies] = arviz.ess(data, method="bulk")["x"].values
            if chains > 1 and with_r_hat:
                r_hat[varies] = arviz.rhat(data)["x"].values
    return r_hat, ess
