"""Factor analysis and biclustering on simulated designs."""

import numpy as np
from sklearn.metrics import consensus_score

from benchmarks.common import default_run, mcc, one_thread, seed_rows, short_run, show, timed
from benchmarks.designs import multivariate
from sslzoo import SSLBiclustering, SSLFactor
from sslzoo.latent.alignment import follow


def small(seed: int) -> dict[str, np.ndarray]:
    """300 x 15: three factors of five variables, with noise variances from 0.2 to 2."""
    rng, B = np.random.default_rng(seed), np.eye(3).repeat(5, axis=0)
    noise = rng.normal(0, np.sqrt(rng.uniform(0.2, 2, 15)), (300, 15))
    return {"Y": rng.standard_normal((300, 3)) @ B.T + noise, "B": B}


def factors() -> None:
    rows = []
    SSLFactor().fit(small(0)["Y"])
    for design in (multivariate.factor, small):
        for solver, ends in (("px-em", (10, 30)), ("em", (10,))):
            for seed in range(ends[-1]):
                data = design(seed)
                fit, seconds = timed(SSLFactor(solver=solver).fit, data["Y"])
                truth = np.pad(data["B"], ((0, 0), (0, 20))).T[:20]
                found = follow(truth + 1e-9, fit.components_)
                row = {"design": design.__name__, "solver": solver}
                row |= {"right count": fit.n_components_ == data["B"].shape[1]}
                row |= {"MCC": mcc(found != 0, truth != 0), "error": np.linalg.norm(found - truth)}
                rows += seed_rows(row | {"CPU s": seconds}, seed, ends)
    show("Factors", rows, ["design", "solver", "seeds"])


def biclusters() -> None:
    rows = []
    SSLBiclustering().fit(small(0)["Y"])
    for seed in range(30):
        data = multivariate.bicluster(seed)
        fit, seconds = timed(SSLBiclustering().fit, data["Y"])
        score = consensus_score(fit.biclusters_, (data["rows"].T, data["columns"].T))
        row = {"found": fit.n_components_, "consensus": score, "CPU s": seconds}
        rows += seed_rows(row, seed, (5, 30))
    show("Biclusters", rows, "seeds")


def chains() -> None:
    rows = []
    for name, model in (("factor", SSLFactor), ("bicluster", SSLBiclustering)):
        for seed in range(2):
            fit = model().fit(getattr(multivariate, name)(seed)["Y"])
            short_run(fit, seed, draws=4)
            rows.append(
                {"design": name, "seed": seed} | default_run(fit, seed, loadings=fit.support_)
            )
    show("Default sample(): worst over the selected loadings, aligned", rows)


if __name__ == "__main__":
    one_thread()
    for part in (factors, biclusters, chains):
        part()
