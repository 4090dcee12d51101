"""Log densities from the model cards. Arguments have the shape (draws, size), and results (draws,).

A density on a transformed parameter, such as log σ, includes the Jacobian.
"""

import numpy as np
from scipy.special import gammaln, log_expit


def laplace(values, rate):
    return np.sum(np.log(rate / 2) - rate * np.abs(values), axis=1)


def indicators(in_slab, theta):
    return np.sum(np.log(np.where(in_slab, theta, 1 - theta)), axis=1)


def spike_and_slab(values, in_slab, theta, lambda0, lambda1):
    """The joint density of Laplace coefficients and their indicators."""
    return indicators(in_slab, theta) + laplace(values, np.where(in_slab, lambda1, lambda0))


def group_spike_and_slab(values, labels, in_slab, theta, lambda0, lambda1):
    """The same for groups: m coefficients have a density in proportion to exp(−√m λ ‖β‖)."""
    total = indicators(in_slab, theta)
    for group, included in enumerate(in_slab):
        block = values[:, labels == group]
        size = block.shape[1]
        rate = np.sqrt(size) * (lambda1 if included else lambda0)
        # The integral is the volume of the unit ball times m! / rate^m.
        log_ball = size / 2 * np.log(np.pi) - gammaln(size / 2 + 1)
        log_integral = log_ball + gammaln(size + 1) - size * np.log(rate)
        total = total - rate * np.linalg.norm(block, axis=1) - log_integral
    return total


def beta_on_logit(logit, a, b):
    return np.sum(a * log_expit(logit) + b * log_expit(-logit), axis=1)


def slab_rate(logit, scale, limit):
    """λ1, and the log density of logit(λ1 / limit) when λ1 is exponential up to that limit."""
    rate = limit * np.exp(log_expit(logit))
    return rate, beta_on_logit(logit, 1, 1) - rate[:, 0] / scale


def half_cauchy_on_log(log_scale):
    return -np.sum(np.logaddexp(log_scale, -log_scale), axis=1)


def gamma_on_log(log_value, shape, rate):
    return np.sum(shape * log_value - rate * np.exp(log_value), axis=1)


def normal(values, mean, sd):
    return -0.5 * np.sum(((values - mean) / sd) ** 2, axis=1)


def gaussian_regression(X, y, coefficients, log_sigma):
    """The likelihood, with a flat intercept integrated out. Its cost does not grow with n."""
    columns = np.column_stack([X, y])
    columns = columns - columns.mean(axis=0)
    contrast = np.column_stack([coefficients, -np.ones(len(coefficients))])
    rss = np.sum(contrast @ (columns.T @ columns) * contrast, axis=1)
    return -(len(y) - 1) * log_sigma[:, 0] - 0.5 * rss * np.exp(-2 * log_sigma[:, 0])


def binomial_rows(successes, trials, eta):
    """The likelihood of each row under the logit link, of shape (draws, n)."""
    return successes * eta - trials * np.logaddexp(0, eta)


def precision_matrices(edges, log_diagonal):
    """Symmetric matrices whose upper triangles hold the edges, row by row."""
    size = log_diagonal.shape[1]
    rows, columns = np.triu_indices(size, 1)
    matrices = np.exp(log_diagonal)[:, :, None] * np.eye(size)
    matrices[:, rows, columns] = edges
    matrices[:, columns, rows] = edges
    return matrices


def gaussian_rows(precision, scatter, n):
    """The likelihood of n rows with this centred scatter matrix, with flat means integrated out.

    It is zero unless the precision matrix is positive definite, which truncates the prior.
    """
    size = precision.shape[-1]
    minors = np.array([np.linalg.det(precision[:, :k, :k]) for k in range(1, size + 1)])
    value = 0.5 * (n - 1) * np.log(minors[-1]) - 0.5 * np.sum(precision * scatter, axis=(1, 2))
    return np.where((minors > 0).all(axis=0), value, -np.inf)
