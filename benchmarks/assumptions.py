"""How often each model warns of its assumptions, when they hold and when they do not."""

import sys
import warnings

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from benchmarks.common import one_thread, show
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


if __name__ == "__main__":
    one_thread()
    show("Warnings", [rates(name, range(20)) for name in sys.argv[1:] or DESIGNS])
