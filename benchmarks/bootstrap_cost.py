"""The cost of one bootstrap draw beside one full mode fit, as n and p grow."""

from benchmarks.common import median_seconds, one_thread, short_run, show
from benchmarks.designs.linear import table1
from sslzoo import SSLRegressor


def main() -> None:
    one_thread()
    rows = []
    for n, p in ((100, 1000), (400, 1000), (1600, 1000), (100, 4000), (100, 16_000)):
        for seed in range(3):
            data, fit = table1(seed, n, p), SSLRegressor()
            whole = median_seconds(3, fit.fit, data["X"], data["y"])
            draw = median_seconds(1, short_run, fit, seed, "bootstrap", 50) / 50
            rows.append({"n": n, "p": p, "mode fit": 1e3 * whole, "one draw": 1e3 * draw})
    show("CPU milliseconds, mean over seeds 0-2", rows, ["n", "p"])


if __name__ == "__main__":
    main()
