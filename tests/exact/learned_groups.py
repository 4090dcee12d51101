"""The group prior with its slab learned, as the three grouped models have it."""

import numpy as np

from tests.exact import densities

SCALE = 4.0  # of the exponential prior of λ1


def limit_of(fit):
    """Where the prior of λ1 is cut off. The fit chooses that, as it may choose λ0."""
    return fit._posterior().model().arguments["lambda1_prior"][1]


def balanced(columns):
    """Centred columns, scaled together so that their mean variance is 1; and the factor."""
    factor = 1 / np.sqrt(columns.var(axis=0).mean())
    return factor * (columns - columns.mean(axis=0)), factor


def learned_prior(beta, labels, in_slab, theta, lambda0, logit_rate, limit, least=0.0):
    """The log density of β, the indicators and the logit of λ1 within its range; and λ1."""
    rate, log_prior = densities.slab_rate(logit_rate, SCALE, limit, least)
    total = densities.group_spike_and_slab(beta, labels, in_slab, theta, lambda0, rate[:, 0])
    return total + log_prior, rate
