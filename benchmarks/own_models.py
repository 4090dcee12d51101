"""`SpikeSlabHMC` on models written by hand: beside Gibbs, beside NUTS, and as the columns grow."""

import warnings
from contextlib import redirect_stderr
from functools import partial
from io import StringIO

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import MCMC, NUTS
from sklearn.exceptions import ConvergenceWarning
from sklearn.preprocessing import scale

from benchmarks.common import one_thread, show, timed
from benchmarks.designs.linear import table1
from benchmarks.designs.regression import logistic, poisson
from sslzoo import SpikeSlabHMC, SSLGeneralizedLinear, SSLRegressor, find_mode, ssl_prior
from sslzoo.report.diagnostics import mixing

Fit = SSLRegressor | SSLGeneralizedLinear
DESIGNS = {"gaussian": table1, "binomial": logistic, "poisson": poisson}


def model(family: str, lambda0: float, X: np.ndarray, y: np.ndarray) -> None:
    beta = ssl_prior("beta", X.shape[1], lambda0=lambda0)
    eta = numpyro.sample("intercept", dist.Normal(0.0, 10.0)) + X @ beta
    if family == "gaussian":
        response = dist.Normal(eta, numpyro.sample("sigma", dist.HalfCauchy()))
    elif family == "binomial":
        response = dist.Bernoulli(logits=eta)
    else:
        response = dist.Poisson(jax.numpy.exp(eta))
    numpyro.sample("y", response, obs=y)


def problem(family: str, data: dict[str, np.ndarray]) -> tuple[Fit, Fit, partial]:
    """The default fit, the fit with `ssl_prior`'s defaults, and the latter's model by hand."""
    X = scale(data["X"])
    y = scale(data["y"]) if family == "gaussian" else data["y"]
    make = SSLRegressor if family == "gaussian" else partial(SSLGeneralizedLinear, family=family)
    plain = make(lambda1=1.0, a=1.0, b=X.shape[1]).fit(X, y)
    return make().fit(X, y), plain, partial(model, family, plain.lambda0_, X, y)


def run(kernel: NUTS | SpikeSlabHMC, seed: int, bar: bool = False) -> dict[str, np.ndarray]:
    """With its progress bar NumPyro compiles once, and without it once for each chain."""
    mcmc = MCMC(
        kernel, num_warmup=500, num_samples=1000, num_chains=4, chain_method="sequential",
        progress_bar=bar,
    )  # fmt: skip
    jax.clear_caches()  # or the programs of earlier runs exhaust the process's memory maps
    with redirect_stderr(StringIO()):
        mcmc.run(jax.random.key(seed))
    return {name: np.asarray(x, float) for name, x in mcmc.get_samples(True).items()}


def gibbs_inclusion(fit: Fit, seed: int) -> np.ndarray:
    result = fit.sample(draws=2000, thin=3, random_state=seed, progress=False)
    return result.posterior["inclusion"].values.mean(axis=(0, 1))


def judged(beta: np.ndarray, inclusion: np.ndarray, reference: np.ndarray) -> dict[str, float]:
    own = inclusion.mean(axis=(0, 1))
    r_hat, ess = mixing(beta[..., np.maximum(own, reference) > 0.05])
    return {"R-hat": r_hat.max(), "ESS": ess.min(), "gap": np.abs(own - reference).max()}


def beside_gibbs(family: str, seed: int) -> list[dict[str, object]]:
    default, plain, by_hand = problem(family, DESIGNS[family](seed))
    draws, seconds = timed(run, SpikeSlabHMC(by_hand), seed)
    first = judged(draws["beta"], draws["beta_inclusion"], gibbs_inclusion(plain, seed))
    result, own_seconds = timed(default.sample, "hmc", random_state=seed, progress=False)
    group = result.posterior
    second = judged(group["beta"].values, group["inclusion"].values, gibbs_inclusion(default, seed))
    row = {"family": family, "seed": seed}
    return [
        row | {"route": "kernel"} | first | {"CPU s": seconds},
        row | {"route": "fit.sample"} | second | {"CPU s": own_seconds},
    ]


def beside_nuts(seed: int) -> dict[str, float]:
    """Both start at the mode, and both times include compiling."""
    data = table1(seed)
    _, plain, by_hand = problem("gaussian", data | {"X": data["X"][:, :300]})
    watched = gibbs_inclusion(plain, seed) > 0.05
    start = find_mode(by_hand).init_strategy
    row: dict[str, float] = {"seed": seed}
    speeds = []
    for name, kernel in (("ours", SpikeSlabHMC), ("NUTS", NUTS)):
        draws, seconds = timed(run, kernel(by_hand, init_strategy=start), seed, bar=True)
        r_hat, ess = mixing(draws["beta"][..., watched])
        row |= {f"{name} R-hat": r_hat.max(), f"{name} ESS": ess.min(), f"{name} CPU s": seconds}
        speeds.append(ess.min() / seconds)
    return row | {"ESS/s ratio": speeds[0] / speeds[1]}


def growth(p: int) -> dict[str, float]:
    """An iteration after warm-up. The memory is what XLA sets aside for it, besides X."""
    data = table1(0, p=p)
    arguments = scale(data["X"]), scale(data["y"])
    kernel = SpikeSlabHMC(partial(model, "gaussian", max(50.0, np.sqrt(40 * p))))
    state = kernel.init(jax.random.key(0), 500, None, arguments)
    arguments = jax.device_put(arguments)
    step = jax.jit(partial(kernel.sample, model_kwargs={})).lower(state, arguments).compile()
    for _ in range(500):
        state = step(state, arguments)

    def gradients() -> float:
        at = state
        counts = []
        for _ in range(100):
            at = step(at, arguments)
            counts.append(int(at.num_steps + at.adapt_state.flips + 2 * at.adapt_state.swaps) + 4)
        return float(np.mean(counts))

    count, seconds = timed(gradients)
    memory = step.memory_analysis()
    megabytes = (memory.temp_size_in_bytes + 2 * memory.output_size_in_bytes) / 1e6
    return {"columns": p, "gradients": count, "CPU ms": 10 * seconds, "MB": megabytes}


if __name__ == "__main__":
    one_thread()
    warnings.simplefilter("ignore", ConvergenceWarning)  # the tables give the figures
    show("Beside NUTS, on 300 columns of table1", [beside_nuts(seed) for seed in range(3)])
    show("One iteration", [growth(p) for p in (2000, 8000, 32_000)])
    for family in DESIGNS:
        rows = [row for seed in range(3) for row in beside_gibbs(family, seed)]
        show("Beside Gibbs, on 1000 columns", rows)
