import numpy as np
from scipy import stats
from scipy.special import logsumexp

from sslzoo import SSLFactor
from sslzoo.latent.factor.em import FactorEM
from sslzoo.latent.factor.faint import VariationalFactors, sweep
from sslzoo.latent.prior import LatentProblem
from sslzoo.latent.sides import MEAN, SQUARE


def test_sweeps_raise_a_lower_bound_on_the_evidence(rng):
    Y = rng.standard_normal((15, 1)) * [1.0, 0.8, -0.9] + rng.normal(0, 0.5, (15, 3))
    em = FactorEM(LatentProblem(Y, np.full(3, 0.1), False), 1.0, None, True)
    side = np.zeros((7, 3, 1))
    side[[MEAN, SQUARE]] = 1.0
    fits = [VariationalFactors(side, np.ones(3), np.array([0.6]), np.array([1.5]))]
    for _ in range(30):
        fits.append(sweep(em, fits[-1], 20.0))
    assert (np.diff([fit.bound for fit in fits]) > -1e-9).all()

    noise = fits[-1].noise
    B = rng.laplace(size=(200_000, 3)) / np.where(rng.random((200_000, 3)) < 0.6, 1.5, 20.0)
    covariance = B[:, :, None] * B[:, None, :] + np.diag(noise)
    misfit = (np.linalg.inv(covariance) * (Y.T @ Y)).sum(axis=(1, 2))
    likelihood = -0.5 * (15 * np.linalg.slogdet(2 * np.pi * covariance)[1] + misfit)
    exact = logsumexp(likelihood) - np.log(len(B))
    exact += (stats.invgamma.logpdf(noise, 1, scale=0.1) + np.log(noise)).sum()
    exact += np.log(0.6 * 0.4) + stats.gamma.logpdf(1.5, 2) + np.log(1.5)
    # The approximation covers one of the two signs, and ignores how scores and loadings covary.
    assert exact - 4 < fits[-1].bound < exact - np.log(2)


def test_a_factor_of_many_faint_loadings_is_found(rng):
    """Its eigenvalue is 1 + 150 · 0.35² = 19, where noise reaches (1 + √6)² = 12."""
    scores = rng.standard_normal(50)
    true = np.arange(300) < 150
    fit = SSLFactor().fit(Y := np.outer(scores, 0.35 * true) + rng.standard_normal((50, 300)))
    assert fit.n_components_ == 1
    assert fit.support_[0, true].mean() > 0.6
    assert abs(np.corrcoef(fit.transform(Y)[:, 0], scores)[0, 1]) > 0.93
