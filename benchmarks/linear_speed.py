"""The linear mode's speed beside R's SSLASSO and glmnet, and its start-up time."""

import subprocess
import sys
import time

import numpy as np

from benchmarks.common import median_seconds, one_thread, run_r, show
from benchmarks.designs import linear as designs
from sslzoo import SSLRegressor

SSLASSO = "result <- seconds(SSLASSO(X, y, variance = 'unknown'), {})"
GLMNET = "invisible(glmnet(X, y)); result <- seconds(glmnet(X, y), 9)"
FIRST_FIT = """
import numpy as np
from sslzoo import SSLRegressor
X = np.random.default_rng(0).standard_normal((100, 1000))
SSLRegressor().fit(X, X[:, 0] + X[::-1, 1])
"""


def process_seconds(code: str) -> float:
    began = time.perf_counter()
    subprocess.run([sys.executable, "-c", code], check=True)
    return time.perf_counter() - began


def main() -> None:
    one_thread()
    rows = []
    for design, repeats in ((designs.table1, 3), (designs.wide, 1), (designs.tall, 3)):
        for seed in range(3):
            data = design(seed)
            X, y = data["X"], data["y"]
            row = {"sslzoo": median_seconds(9, SSLRegressor().fit, X, y)}
            for peer, code in (("SSLASSO", SSLASSO.format(repeats)), ("glmnet", GLMNET)):
                row[peer] = (run_r(peer, code, X=X, y=y) or [np.nan])[0]
            rows.append({"design": design.__name__} | {k: 1e3 * v for k, v in row.items()})
    show("CPU milliseconds, mean over seeds 0-2 (NaN: peer not installed)", rows, "design")

    programs = {"import and fit": FIRST_FIT, "import sklearn": "import sklearn.linear_model"}
    runs = [[process_seconds(code) for code in programs.values()] for _ in range(8)]
    show("Seconds for a new process", [dict(zip(programs, np.median(runs[1:], 0), strict=True))])


if __name__ == "__main__":
    main()
