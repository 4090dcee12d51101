"""The README's example from an empty cache, here and in another checkout.

python -m benchmarks.first_run path/to/another/clone
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.common import show

EXAMPLE = """
from time import perf_counter as now
began = now()
from sklearn.datasets import load_diabetes
from sslzoo import SSLRegressor
imported = now()
X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
fit = SSLRegressor().fit(X, y)
fitted = now()
posterior = fit.sample(random_state=0)
fit.summary(posterior)
fit.plot_inclusion(posterior)
print(imported - began, fitted - imported, now() - began)
"""


def runs(name: str, folder: Path) -> list[dict[str, object]]:
    rows = []
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache, "MPLBACKEND": "Agg"}
        del environment["SSLZOO_INTERPRET"]
        for run in ("first", "second"):
            done = subprocess.run(
                [sys.executable, "-c", EXAMPLE],
                cwd=folder, env=environment, capture_output=True, text=True, check=True,
            )  # fmt: skip
            times = zip(("imports", "then the mode", "whole"), done.stdout.split(), strict=True)
            rows.append({"checkout": name, "run": run} | {key: float(x) for key, x in times})
    return rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("other", type=Path, help="the root of the other checkout")
    here = Path(__file__).resolve().parent.parent
    show("Wall seconds", runs("this", here) + runs("other", parser.parse_args().other))
