"""How often each model warns of its assumptions, when they hold and when they do not."""

import sys
import warnings

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from statsmodels.api import OLS

import sslzoo
from benchmarks.common import one_thread, short_run, show
from benchmarks.designs.assumptions import DESIGNS

# Rows, columns and effects.
SIZES = [(40, 10, 2), (100, 200, 3), (300, 50, 20), (1000, 20, 3)]


def warns(name: str, seed: int, size: tuple[int, int, int], broken: bool) -> bool:
    with warnings.catch_warnings(record=True, action="always") as said:
        DESIGNS[name](np.random.default_rng([seed, *size]), *size, broken)
    others = [x for x in said if issubclass(x.category, UserWarning)]
    return any(x.category is not ConvergenceWarning for x in others)


def rates(name: str, seeds: range) -> dict[str, object]:
    alarms = [np.mean([warns(name, seed, size, False) for seed in seeds]) for size in SIZES]
    found = np.mean([warns(name, seed, (400, 20, 3), True) for seed in seeds])
    return {"model": name, "false alarms": np.mean(alarms), "worst": max(alarms), "found": found}


def remedies(seed: int, mended: bool) -> dict[str, object]:
    """Three faults, fitted with the plain model or with the remedy."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((300, 50))
    counts = rng.poisson(np.exp(3 + 0.5 * X[:, 0]) * rng.gamma(2, 0.5, 300))
    poisson = sslzoo.SSLGeneralizedLinear(family="poisson", dispersion="estimate" if mended else 1)

    treated = rng.random(300) < 0.1
    y = treated + X[:, 0] + (1 + 2 * treated) * rng.standard_normal(300)
    trial = sslzoo.SSLCausal(equal_variance=not mended).fit(X[:, :8], y, treatment=treated)
    low, high = np.quantile(short_run(trial, seed).posterior["ate"], [0.025, 0.975])
    robust = OLS(y, np.c_[treated, np.ones(300), X[:, 0]]).fit(cov_type="HC3").conf_int()[0]

    subject, time = np.divmod(np.arange(640), 8)
    level, slope = rng.standard_normal((2, 80))[:, subject]
    y = (X[subject, 0] + slope) * time / 2 + level + 0.5 * rng.standard_normal(640)
    curves = sslzoo.SSLVaryingCoefficient(random_slopes=None if mended else False)
    curves.fit(X[subject, :20], y, time=time, subject=subject)
    return {
        "remedy": mended,
        "counts: false columns": poisson.fit(X, counts).support_[1:].sum(),
        "arms: coverage": low < 1 < high,
        "arms: HC3 coverage": robust[0] < 1 < robust[1],
        "slopes: false columns": curves.support_[1:].sum(),
    }


if __name__ == "__main__":
    one_thread()
    show("Warnings", [rates(name, range(20)) for name in sys.argv[1:] or DESIGNS])
    warnings.simplefilter("ignore", UserWarning)
    show("Remedies", [remedies(seed, x) for x in (False, True) for seed in range(40)], "remedy")
