"""From a `Posterior` to an ArviZ result."""

import math
from collections.abc import Sequence

import numpy as np
from joblib import cpu_count
from numpy.random import Generator

from sslzoo._version import __version__
from sslzoo.core.draws import Draws, Variable
from sslzoo.core.prior.hyperpriors import log_priors
from sslzoo.core.sampling.chains import Chain, run_chains
from sslzoo.core.sampling.posterior import (
    GRADIENT_METHODS,
    Plan,
    Posterior,
    Settings,
    coordinates,
    parameter_group,
)
from sslzoo.core.sampling.thinning import pilot_of, second_try
from sslzoo.core.sampling.to_arviz import (
    STATISTICS,
    bundle,
    data_groups,
    dataset,
    fingerprint,
    groups_of,
)
from sslzoo.hints import DataArray, Dataset, Result, ResultLike
from sslzoo.memory import require_memory
from sslzoo.numerics.compiled import Floats
from sslzoo.progress import say, waiting
from sslzoo.report.diagnostics import Check, check_mixing, warn_unless_converged

_CHAIN_FLOATS = 500  # the least that a chain takes for its generator and its other objects


def _without_constants(terms: Floats) -> Floats:
    """Log likelihood terms, of which those that no draw changes are spread over a billionth.

    One such is a Cox model's row that is censored before the first event. Its importance weights
    are all equal, so ArviZ's `loo` cannot fit their tail, and fails or calls the row influential.
    """
    size = 1.0 + np.abs(terms[0, 0])
    constant = np.ptp(terms, axis=(0, 1)) <= 1e-12 * size
    evenly = np.arange(math.prod(terms.shape[:2])) * 2**0.5 % 1
    terms[..., constant] -= 1e-9 * size[constant] * evenly.reshape(*terms.shape[:2], 1)
    return terms


def _without_rounding(draws: DataArray) -> DataArray:
    """Prior draws, of which those that differ only by rounding are made equal.

    A term with a flat prior is constant. ArviZ can plot that, but cannot bin its rounding errors.
    """
    values = draws.values
    constant = np.ptp(values, axis=1) <= 1e-12 * np.abs(values[:, 0])
    return draws.copy(data=np.where(constant[:, None], values[:, :1], values))


def _likelihood_terms(posterior: Posterior, draws: Draws, by_cell: bool) -> Variable:
    dims = posterior.observed()["y"].dims if by_cell else ("observation",)
    terms = posterior.cell_log_likelihood(draws) if by_cell else posterior.log_likelihood(draws)
    return Variable(dims, _without_constants(terms))


def _start(posterior: Posterior, chain: int, rng: Generator) -> Draws:
    if chain == 0:
        return posterior.start(None)
    return posterior.rival_start(rng) if chain == 1 else posterior.start(rng)


def _description(posterior: Posterior, model_name: str) -> dict[str, object]:
    labels = posterior.labels()
    lambda0, lambda1 = posterior.rates()
    return {
        "inference_library": "sslzoo",
        "inference_library_version": __version__,
        "model": model_name,
        "family": labels.family,
        "layout": fingerprint(labels.layout),
        "lambda0": lambda0,
        "lambda1": lambda1,
    }


def _run(
    posterior: Posterior, plan: Plan, chains: Sequence[Chain], settings: Settings
) -> tuple[Draws, int, dict[str, Dataset], Check | None]:
    """The draws, their `thin`, the plan's groups, and a check unless the method is approximate."""
    workers = min(settings.chains, cpu_count()) if settings.n_jobs is None else settings.n_jobs
    schedule, pilot = settings.schedule, pilot_of(posterior, plan, settings)
    run = None
    while True:
        run = run_chains(chains, schedule, workers, settings.progress, settings.method, pilot, run)
        with waiting("checking the draws"):
            if settings.method == "bootstrap":  # as one chain, for which ArviZ gives no R-hat
                draws = {name: np.concatenate(x)[None] for name, x in run.draws.items()}
                return draws, run.thin, plan.groups(draws), None
            groups = plan.groups(run.draws)
            check = check_mixing(groups["posterior"], posterior.relevance(groups["posterior"]))
        if pilot is None or (longer := second_try(run, check, settings)) is None:
            return run.draws, run.thin, groups, check
        say(f"The chains need longer, so they go on with thin={longer.thin}.")
        chains, schedule, pilot = run.chains, longer, None
        del groups


def sample_posterior(posterior: Posterior, settings: Settings, model_name: str) -> Result:
    """Run the chains, check their convergence, and name their draws."""
    method, schedule = settings.method, settings.schedule
    observed = posterior.observed()
    y = observed["y"].values
    require_memory(
        settings.chains * (_CHAIN_FLOATS + max(map(np.size, posterior.start(None).values()))),
        f"A run of {settings.chains:,} chains",
        "Lower chains.",
    )
    # The first generator serves any pilot run, derived variables and replicates, in that order.
    source = np.random.default_rng(settings.seed)
    (own_rng,) = source.spawn(1)
    with waiting("preparing the chains"):
        plan = posterior.plan(settings, own_rng)

    # At the peak each draw is held about four times: raw, stacked, rescaled, and as inclusion.
    total = settings.chains * schedule.draws
    n_terms = {"cell": y.size, "row": len(y), None: 0}[settings.log_likelihood]
    require_memory(
        4.0 * total * (plan.size + n_terms + settings.predictive * y.size),
        f"A result with {total:,} draws",
        "Ask for fewer draws or chains, with thin= to run as long.",
    )

    with waiting("compiling the model" if method in GRADIENT_METHODS else "starting the chains"):
        rngs = source.spawn(settings.chains)
        chains = [plan.make(_start(posterior, i, rng), rng) for i, rng in enumerate(rngs)]
    draws, thin, groups, check = _run(posterior, plan, chains, settings)
    approximate = check is None

    with waiting("finishing the result"):
        coords = coordinates(posterior)
        groups |= data_groups(observed, coords)
        if statistics := {key: Variable((), draws[key]) for key in STATISTICS if key in draws}:
            groups["sample_stats"] = dataset(statistics, coords)
        if settings.log_likelihood:
            terms = _likelihood_terms(posterior, draws, settings.log_likelihood == "cell")
            groups["log_likelihood"] = dataset({"y": terms}, coords)
            # The bootstrap holds the hyperparameters, or sets them to their modes.
            if not approximate and (priors := log_priors(posterior.hyperpriors(), draws)):
                scalars = {key: Variable((), x) for key, x in priors.items()}
                groups["log_prior"] = dataset(scalars, {})
        if settings.predictive:
            groups["posterior_predictive"] = dataset(posterior.replicates(draws, own_rng), coords)
    if check is not None:
        warn_unless_converged(check, int(np.sum(draws.get("diverging", 0))), method)

    run = {
        "method": method,
        "approximate": int(approximate),
        "warmup": schedule.warmup,
        "thin": thin,
        "seed": settings.seed,
    }
    return bundle(groups, _description(posterior, model_name) | run)


def sample_prior(
    posterior: Posterior, count: int, seed: int, model_name: str, result: ResultLike | None
) -> Result:
    """The prior and prior predictive groups, beside those of any `result`."""
    observed = posterior.observed()
    size = max(map(np.size, posterior.start(None).values())) + observed["y"].values.size
    require_memory(4.0 * count * size, f"A result with {count:,} draws", "Ask for fewer draws.")
    rng = np.random.default_rng(seed)
    draws = posterior.prior_draws(count, rng)
    coords = coordinates(posterior)
    groups = {"prior": parameter_group(posterior, draws, rng).map(_without_rounding)}
    if "observation" in observed["y"].dims:  # a fit to a covariance matrix has no rows to repeat
        groups["prior_predictive"] = dataset(posterior.replicates(draws, rng), coords)
    attrs = _description(posterior, model_name) | {"prior_seed": seed}
    earlier = {}
    if result is not None:
        earlier = groups_of(result)
        attrs = earlier["posterior"].attrs | attrs
    return bundle(data_groups(observed, coords) | earlier | groups, attrs)
