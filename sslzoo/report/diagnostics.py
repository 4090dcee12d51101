"""The convergence check that follows every run of chains."""

import warnings
from collections.abc import Mapping

import numpy as np
import xarray as xr
from sklearn.exceptions import ConvergenceWarning

from sslzoo.numerics.compiled import Floats
from sslzoo.report.arviz import arviz

# The limits of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021).
MAX_R_HAT = 1.01
MIN_ESS = 400
# Coefficients less likely than this to be in the slab are not checked. They are nearly all spike,
# and among thousands of them some R-hat passes the limit by chance.
_NEGLIGIBLE = 0.05
# Of a larger variable this many entries are checked, evenly spaced, since each takes milliseconds.
_MOST = 500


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
        for index in np.argwhere(keep):
            labels = [str(variable[dim].values[i]) for dim, i in zip(dims, index, strict=True)]
            names.append(f"{name}[{', '.join(labels)}]" if labels else name)
    return names, np.concatenate(arrays, axis=-1)


def _worst(names: list[str], badness: Floats, values: Floats, form: str) -> str:
    failing = np.flatnonzero(badness > 0)
    failing = failing[np.argsort(-badness[failing])]
    more = f" and {failing.size - 3} more" if failing.size > 3 else ""
    return ", ".join(f"{names[i]} ({values[i]:{form}})" for i in failing[:3]) + more


def warn_unless_converged(
    posterior: xr.Dataset, relevance: Mapping[str, Floats], divergences: int, method: str
) -> None:
    """Warn about high R-hat, low effective sample size or divergences, and say what to try."""
    names, draws = _watched(posterior, relevance)
    r_hat, ess = mixing(draws)
    problems = []
    advice = []
    if draws.shape[1] < 4:
        problems.append("there are too few draws to check")
    if worst := _worst(names, r_hat - MAX_R_HAT, r_hat, ".3f"):
        problems.append(f"R-hat is above {MAX_R_HAT} for {worst}")
    if worst := _worst(names, MIN_ESS - ess, ess, ".0f"):
        problems.append(f"bulk ESS is below {MIN_ESS} for {worst}")
    if problems:
        advice.append("more draws and warm-up")
    if (r_hat > 1.1).any():
        advice.append("a smaller lambda0, since the chains may be in different modes")
    if divergences:
        problems.append(f"{divergences} transition(s) diverged")
        advice.append("a higher target_accept")
    if problems:
        if method != "gibbs":
            advice.append('method="gibbs"')
        warnings.warn(
            f"The chains have not converged: {'; '.join(problems)}. Try {', or '.join(advice)}.",
            ConvergenceWarning,
            stacklevel=4,
        )


def mixing(draws: Floats) -> tuple[Floats, Floats]:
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
            if chains > 1:
                r_hat[varies] = arviz.rhat(data)["x"].values
    return r_hat, ess
