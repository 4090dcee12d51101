from dataclasses import replace

import numpy as np
from sklearn.linear_model import Lasso

from sslzoo import SSLBiclustering, SSLFactor
from sslzoo.latent.prior import AMPLITUDE_SD, SLAB_SHAPE
from tests.contract.entry import Data, Entry, restate


def simulate(rng, n, p, strength):
    """Factors of five and three columns, as far as p allows."""
    B = np.zeros((2, max(p, 8)))
    B[0, :5], B[1, 5:8] = [1.2, -1.0, 1.0, 1.4, 0.6], [1.0, 1.3, -1.1]
    B = np.sqrt(strength) * B[: 1 + (p >= 8), :p]
    Y = 2 + rng.standard_normal((n, len(B))) @ B + rng.standard_normal((n, p))
    return Data(Y, None, B.ravel() != 0)


def simulate_blocks(rng, n, p, strength):
    """One bicluster, on a fifth of the rows and up to eight columns."""
    scores = (np.arange(n) % 5 == 0) * rng.choice([-1, 1], n) * rng.uniform(1, 1.5, n)
    B = 5 * strength * (np.arange(p) < min(p - 2, 8))
    return Data(2 + np.outer(scores, B) + rng.standard_normal((n, p)), None, B != 0)


def convex(data):
    """Given the scores' conditional moments, each column's loadings are a LASSO."""
    rate, n = 10.0, len(data.X)
    fit = SSLFactor(lambda0=rate, lambda1=rate, standardize=False, tol=1e-9).fit(data.X)
    B, Y = fit.components_, data.X - data.X.mean(axis=0)
    gain = B @ np.linalg.inv(B.T @ B + np.diag(fit.noise_variance_))
    spread = np.linalg.cholesky(n * (np.eye(len(B)) - gain @ B.T)).T
    F, Y = np.vstack([Y @ gain.T, spread]), np.vstack([Y, 0 * B])
    alphas = rate * fit.noise_variance_ / len(F)
    fits = [
        Lasso(a, fit_intercept=False, tol=1e-12).fit(F, y) for a, y in zip(alphas, Y.T, strict=True)
    ]
    return B, np.array([lasso.coef_ for lasso in fits]).T


def mixture(rng, theta, lambda0, lambda1, shape):
    return rng.laplace(size=shape) / np.where(rng.random(shape) < theta, lambda1, lambda0)


def noisy(rng, sites, mean, noise_scale):
    noise = noise_scale / rng.standard_exponential((len(mean), mean.shape[2]))
    return sites | {"noise_variance": noise, "y": rng.normal(mean, np.sqrt(noise)[:, None])}


def factor_draws(fit, arguments, count):
    rng, (n, p) = np.random.default_rng(0), arguments["Y"].shape
    sites = {"sticks": rng.beta(arguments["alpha"], 1, (count, 2))}
    if (slab := arguments["lambda1"]) is None:
        sites["slab_rate"] = rng.standard_gamma(SLAB_SHAPE, (count, 2))
        slab = sites["slab_rate"][..., None]
    theta = sites["sticks"].cumprod(axis=1)[..., None]
    sites["loadings"] = mixture(rng, theta, arguments["lambda0"], slab, (count, 2, p))
    mean = rng.standard_normal((count, n, 2)) @ sites["loadings"]
    return noisy(rng, sites, mean, arguments["noise_scale"])


def bicluster_draws(fit, arguments, count):
    rng, (n, p) = np.random.default_rng(0), arguments["Y"].shape
    phi, theta = rng.beta(arguments["a"], arguments["b"], (2, count, 2))
    amplitude = rng.lognormal(0, AMPLITUDE_SD, (count, 2))
    rates = arguments["lambda0"], arguments["lambda1"]
    F = mixture(rng, phi[:, None], *rates, (count, n, 2))
    B = amplitude[..., None] * mixture(rng, theta[..., None], *rates, (count, 2, p))
    sites = {"phi": phi, "theta": theta, "amplitude": amplitude, "scores": F, "loadings": B}
    return noisy(rng, sites, F @ B, arguments["noise_scale"])


def observe(fit, y):
    data = fit._state.data
    restate(fit, data=data._replace(problem=data.problem._replace(rows=y)))


def wrong_noise_prior(chain):
    chain.problem = chain.problem._replace(noise_scale=40 * chain.problem.noise_scale)


def wrong_intensity(chain):
    chain.prior = chain.prior._replace(alpha=12.0)


def wrong_shares(chain):
    chain.prior = chain.prior._replace(a=7.0)


FACTOR = Entry(
    name="factor",
    make=lambda p, **options: SSLFactor(**options),
    simulate=simulate,
    convex=convex,
    faults={"noise": wrong_noise_prior, "sticks": wrong_intensity},
    proper={"fit_intercept": False, "lambda1": None},
    observe=observe,
    sparse=("loadings",),
    mode_arguments=lambda fit: {"lambda1": fit.lambda1_},
    scores=lambda fit, data: fit.transform(data.X),
    selection=lambda fit: fit.support_.ravel(),
    predictive=lambda fit, result, new: fit.sample_predictive(result, len(new.X)),
    prior_draws=factor_draws,
)

FACTOR_EM = replace(FACTOR, name="factor-em", make=lambda p, **o: SSLFactor(solver="em", **o))
FIXED_SLAB = replace(FACTOR, name="factor-fixed-slab", proper={"fit_intercept": False})

BICLUSTER = replace(
    FACTOR,
    name="bicluster",
    make=lambda p, **options: SSLBiclustering(**options),
    simulate=simulate_blocks,
    convex=None,
    faults={"noise": wrong_noise_prior, "shares": wrong_shares},
    proper={"fit_intercept": False},
    scores=lambda fit, data: fit.scores_,
    prior_draws=bicluster_draws,
    variational=True,
)
