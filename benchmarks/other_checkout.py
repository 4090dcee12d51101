"""Every model's mode and sampler in this checkout, timed in turns beside those of another.

python -m benchmarks.other_checkout path/to/another/clone
"""

import argparse
import multiprocessing
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import one_thread, short_run, show, timed
from benchmarks.designs import linear, multivariate, regression

TURNS = 15
Data = dict[str, np.ndarray]


def plain(name: str, *keys: str, **options: Any) -> Callable[[Any, Data], Any]:
    return lambda zoo, data: getattr(zoo, name)(**options).fit(*map(data.get, keys))


# The design, and how to fit it with a copy of the library.
CASES: dict[str, tuple[Callable[[int], Data], Callable[[Any, Data], Any]]] = {
    "linear": (linear.table1, plain("SSLRegressor", "X", "y")),
    "linear, wide": (linear.wide, plain("SSLRegressor", "X", "y")),
    "linear, tall": (linear.tall, plain("SSLRegressor", "X", "y")),
    "linear, cv": (linear.table1, plain("SSLRegressor", "X", "y", tune="cv")),
    "logistic": (regression.logistic, plain("SSLClassifier", "X", "y")),
    "Poisson": (regression.poisson, plain("SSLGeneralizedLinear", "X", "y", family="poisson")),
    "Cox": (regression.cox, lambda zoo, d: zoo.SSLCox().fit(d["X"], np.c_[d["time"], d["event"]])),
    "group": (
        regression.group,
        lambda zoo, d: zoo.SSLGroup(groups=d["groups"]).fit(d["X"], d["y"]),
    ),
    "additive": (regression.additive, plain("SSLAdditive", "X", "y")),
    "varying": (
        regression.varying,
        lambda zoo, d: zoo.SSLVaryingCoefficient().fit(
            d["X"], d["y"], time=d["t"], subject=d["subject"]
        ),
    ),
    "causal": (
        regression.causal,
        lambda zoo, d: zoo.SSLCausal().fit(d["X"], d["y"], treatment=d["treatment"]),
    ),
    "SLOPE": (regression.slope, plain("SSLSlope", "X", "y")),
    "graphical": (multivariate.graphical, plain("SSLGraphical", "Y")),
    "joint": (
        multivariate.joint_graphical,
        lambda zoo, d: zoo.SSLJointGraphical().fit(np.vstack(d["Y"]), np.repeat([0, 1], 150)),
    ),
    "multivariate": (multivariate.multivariate, plain("SSLMultivariate", "X", "Y")),
    "factor": (multivariate.factor, plain("SSLFactor", "Y")),
    "bicluster": (multivariate.bicluster, plain("SSLBiclustering", "Y")),
}


def use_checkout(folder: Path) -> None:
    sys.path.insert(0, str(folder))
    import sslzoo

    if not Path(sslzoo.__file__).is_relative_to(folder):
        raise ValueError(f"{folder} holds no sslzoo.")
    one_thread()


def workers_for(other: Path) -> list[ProcessPoolExecutor]:
    """A process that uses this checkout, and one that uses the other."""
    context = multiprocessing.get_context("spawn")
    folders = Path(__file__).resolve().parent.parent, other.resolve()
    return [ProcessPoolExecutor(1, context, use_checkout, (folder,)) for folder in folders]


@cache
def data_of(case: str) -> Data:
    return CASES[case][0](0)


def seconds(case: str) -> tuple[float, float]:
    """Of the mode, at its quickest in 0.1 s of repeats, and of a short Gibbs chain."""
    import sslzoo

    times: list[float] = []
    while sum(times) < 0.1:
        fit, one = timed(CASES[case][1], sslzoo, data_of(case))
        times.append(one)
    return min(times), timed(short_run, fit, 0, draws=10)[1]


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("other", type=Path, help="the root of the other checkout")
    workers = workers_for(parser.parse_args().other)
    rows = []
    for case in CASES:
        turns = np.array(
            [[one.submit(seconds, case).result() for one in workers] for _ in range(TURNS)]
        )
        # The machine's speed drifts, so each turn is compared with the one beside it.
        mode, gibbs = np.median(turns[:, 0], axis=0)
        ratios = np.median(turns[:, 0] / turns[:, 1], axis=0)
        row = {"case": case, "mode": mode, "Gibbs": gibbs}
        rows.append(row | {"mode ratio": ratios[0], "Gibbs ratio": ratios[1]})
    for worker in workers:
        worker.shutdown()
    show(f"CPU seconds here, and their ratio to the other's: medians of {TURNS} turns", rows)


if __name__ == "__main__":
    main()
