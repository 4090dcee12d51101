"""How every model's fit ends when Ctrl-C comes at a random moment, and how soon.

python -m benchmarks.interrupts
"""

import argparse
import os
import signal
import threading
import time
import warnings
from collections import Counter

import numpy as np

import sslzoo
from benchmarks.common import show
from benchmarks.other_checkout import CASES, data_of


def interrupted(case: str, delay: float) -> tuple[str, float]:
    """What was raised, and how many seconds after the signal."""
    sent: list[float] = []

    def press() -> None:
        sent.append(time.perf_counter())
        os.kill(os.getpid(), signal.SIGINT)

    try:
        threading.Timer(delay, press).start()
        while not sent:
            CASES[case][1](sslzoo, data_of(case))
        time.sleep(1.0)  # in case the signal came just as a fit ended
    except BaseException as error:
        return type(error).__name__, time.perf_counter() - sent[0]
    return "nothing", np.inf


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--count", type=int, default=100, help="the interrupts for each case")
    count = parser.parse_args().count
    signal.signal(signal.SIGINT, signal.default_int_handler)
    warnings.simplefilter("ignore")
    os.environ["SSLZOO_INTERPRET"] = "0"
    rng = np.random.default_rng(0)
    rows = []
    for case, (_, fit) in CASES.items():
        for _ in range(2):  # the first loads the compiled code
            began = time.perf_counter()
            fit(sslzoo, data_of(case))
        delays = 0.002 + rng.uniform(0, time.perf_counter() - began, count)
        ends, waits = zip(*(interrupted(case, delay) for delay in delays), strict=True)
        rows.append({"case": case, "longest wait": max(waits), **Counter(ends)})
    show("What a fit raised, and the most seconds that it took to", rows)


if __name__ == "__main__":
    main()
