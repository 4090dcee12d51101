"""Textbook stochastic search variable selection, as a baseline for the Gibbs sampler.

It targets the same posterior: β given Gaussian scales, by the O(n²p) method of Bhattacharya,
Chakraborty and Mallick (2016); γ given β; the scales given both; then θ and σ.
"""

import numpy as np
from scipy.special import expit


def ssvs(
    X: np.ndarray, y: np.ndarray, start: np.ndarray, lambda0: float, sigma: float, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """1000 draws of β and σ after 500 of warm-up, for standardised X and y, with λ1 = 1."""
    rng, (n, p) = np.random.default_rng(seed), X.shape
    beta = start + rng.laplace(size=p) / lambda0
    theta, betas, sigmas = (1 + np.count_nonzero(start)) / (2 * p), [], []
    for _ in range(1500):
        spike_odds = np.log((1 - theta) * lambda0 / theta)
        in_slab = rng.random(p) < expit((lambda0 - 1) * np.abs(beta) - spike_odds)
        rate = np.where(in_slab, 1.0, lambda0)
        variance = 1 / rng.wald(rate / np.abs(beta), rate**2)
        theta = rng.beta(1 + in_slab.sum(), 2 * p - in_slab.sum())

        prior, scaled = np.sqrt(variance) * rng.standard_normal(p), X * np.sqrt(variance)
        gap = y - X @ prior - sigma * rng.standard_normal(n)
        beta = prior + variance * (
            np.linalg.solve(scaled @ scaled.T + sigma**2 * np.eye(n), gap) @ X
        )
        xi = rng.exponential() / (1 / sigma**2 + 1)
        sigma = np.sqrt((0.5 * np.sum((y - X @ beta) ** 2) + xi) / rng.gamma(0.5 * n))
        betas.append(beta)
        sigmas.append(sigma)
    return np.array(betas[500:]), np.array(sigmas[500:])
