"""The move that passes a term between its groups, alone: a sweep's other moves dilute a fault."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

from sslzoo.core.prior.formulas import Prior
from sslzoo.core.prior.slab import FIXED_SLAB
from sslzoo.core.sampling.scan_weights import new_scan_weights
from sslzoo.regression.group.forms import exchange_forms
from sslzoo.regression.group.prior import over_groups
from sslzoo.regression.likelihoods.dispatch import family_named
from sslzoo.regression.likelihoods.problem import Regression
from sslzoo.regression.sampler.chain import ChainState, new_batch
from tests.exact.compare import WrongPosterior

pytestmark = [pytest.mark.exact, pytest.mark.slow]

STARTS = np.array([0, 1, 3, 7])
SIZES = np.diff(STARTS)


def prior_draw(rng, rates):
    """Each group has a uniform direction, and a gamma norm whose shape is its size."""
    parts = [rng.standard_normal(m) for m in SIZES]
    norms = rng.gamma(SIZES) / rates
    return np.concatenate([r * x / np.linalg.norm(x) for r, x in zip(norms, parts, strict=True)])


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_it_keeps_the_joint_distribution_of_the_prior_and_the_data(rng, family):
    n, count = 25, 20_000
    base = rng.standard_normal((4, n))
    columns = np.vstack([base[:1], base[:2] * [[1.3], [0.5]], base * [[1.6], [1.0], [0.5], [0.3]]])
    prior = over_groups(
        Prior(5.0, 1.2, np.zeros(3, int), 1.0, np.ones(1), False, FIXED_SLAB), STARTS
    )
    ones = np.ones(n)
    tuning = new_scan_weights(3, 0), new_batch(0.6, 3)
    moves, norms = [], []
    for _ in range(count):
        in_slab = np.arange(3) == (before := rng.integers(3))
        beta = prior_draw(rng, np.sqrt(SIZES) * np.where(in_slab, 1.2, 5.0))
        eta = beta @ columns
        y = eta + rng.standard_normal(n) if family == "gaussian" else rng.binomial(1, expit(eta))
        likelihood = family_named(family).likelihood(1.0 * y, ones, 0 * ones, ones)
        regression = Regression(likelihood, columns, np.zeros((0, n)))
        state = ChainState(beta, ones[:0], ones[:1], eta, ones[:1], *tuning)
        exchange_forms(rng, regression, prior, state, np.zeros(3, int), in_slab)
        assert np.allclose(eta, beta @ columns)
        rates = np.sqrt(SIZES) * np.where(in_slab, 1.2, 5.0)
        norms.append(rates * np.sqrt(np.add.reduceat(beta**2, STARTS[:-1])))
        moves.append((before, np.flatnonzero(in_slab).item()))
    before, after = np.transpose(moves)
    assert np.mean(before != after) > 0.25
    p_values = [stats.chisquare(np.bincount(after)).pvalue]
    for g, size in enumerate(SIZES):
        for case in (after == g, after != g):
            p_values.append(stats.kstest(np.array(norms)[case, g], stats.gamma(size).cdf).pvalue)
    summary = f"largest |z| = {stats.norm.isf(np.min(p_values) / 2):.1f} of {len(p_values)}"
    print(summary)
    if not np.min(p_values) > 0.001:
        raise WrongPosterior(summary)
