"""A default `sample` at 500 x 50,000, here and in another checkout. Compile both beforehand.

python -m benchmarks.wide_sampling path/to/another/clone
"""

import argparse
from pathlib import Path
from typing import Any

from benchmarks.common import show
from benchmarks.other_checkout import workers_for


def measure() -> dict[str, Any]:
    from benchmarks.scale import large  # once the worker has chosen its checkout

    return large("Gibbs")


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("other", type=Path, help="the root of the other checkout")
    workers = workers_for(parser.parse_args().other)
    for name, worker in zip(("This checkout", "The other"), workers, strict=True):
        show(name, [worker.submit(measure).result()])
        worker.shutdown()
