"""The comparison of a sampler's draws with the oracle's, in units of their Monte Carlo error."""

import numpy as np

# The suite makes about 600 comparisons. With exact samplers and new random numbers, all of them
# stay below this limit about 99 times in 100.
Z_LIMIT = 4.5
CHAINS = 4
BATCHES_PER_CHAIN = 50
# A noisier comparison would pass without showing much. This is in posterior standard deviations.
LARGEST_ERROR = 0.05

POSITIVE = {
    "sigma",
    "dispersion",
    "ratio",
    "random_sd",
    "correlation_range",
    "noise_variance",
    "diagonal",
    "lambda1",
}
SPARSE = {"beta", "edges"}


class WrongPosterior(AssertionError):
    """The sampler ran, and its draws do not follow the posterior."""


def gibbs_draws(fit, draws, thin=1):
    """The variables of the posterior, as arrays with the axes (chain, draw, ...)."""
    result = fit.sample(
        "gibbs", draws=draws, warmup=500, chains=CHAINS, thin=thin, random_state=0, n_jobs=1,
        progress=False,
    )  # fmt: skip
    return {name: variable.values for name, variable in result.posterior.items()}


def statistics(name, drawn, exact):
    """Yield a label, and one function's values at the sampler's draws and at the oracle's."""
    if name in POSITIVE:
        name = f"log {name}"
        drawn = np.log(drawn)
        exact = np.log(exact)
    yield f"mean of {name}", drawn, exact
    # The sampler reports probabilities and the oracle indicators, so only their means agree.
    if not name.endswith("inclusion"):
        center = drawn.mean(axis=0)
        yield f"variance of {name}", (drawn - center) ** 2, (exact - center) ** 2
    # Moments are blind to the width of a narrow spike.
    if name in SPARSE:
        yield f"mean of log |{name}|", np.log(np.abs(drawn)), np.log(np.abs(exact))


def z_scores(draws, posterior):
    """The z score of each statistic of each of the oracle's quantities, by label."""
    weights = posterior.weights
    scores = {}
    for name, values in posterior.quantities.items():
        values = values.reshape(weights.size, -1)
        chains = draws[name].reshape(-1, values.shape[1])
        assert chains.shape[0] == np.prod(draws[name].shape[:2]), f"{name} has the wrong shape"
        assert np.isfinite(chains).all(), f"{name} is not finite"
        for label, drawn, exact in statistics(name, chains, values):
            batches = drawn.reshape(CHAINS * BATCHES_PER_CHAIN, -1, drawn.shape[1]).mean(axis=1)
            expected = weights @ exact
            squares = (exact - expected) ** 2
            error = np.sqrt(batches.var(axis=0, ddof=1) / len(batches) + weights**2 @ squares)
            if label == f"mean of {name}":
                sd = np.sqrt(weights @ squares)
                assert (error < LARGEST_ERROR * sd).all(), f"the {label} is too noisy to judge"
            for entry, z in enumerate((batches.mean(axis=0) - expected) / error):
                scores[f"{label} [{entry}]"] = z
    assert np.isfinite(list(scores.values())).all()
    return scores


def assert_same_posterior(draws, posterior):
    """Raise `WrongPosterior` unless every statistic agrees. ``pytest -rP`` shows the figures."""
    scores = z_scores(draws, posterior)
    worst = max(scores, key=lambda label: abs(scores[label]))
    summary = f"largest |z| = {abs(scores[worst]):.1f} of {len(scores)}, for the {worst}"
    print(summary)
    if abs(scores[worst]) > Z_LIMIT:
        raise WrongPosterior(summary)
