"""The group prior with its slab learned, as the three grouped models have it."""

import numpy as np
from scipy.special import expit, log_expit

from tests.exact import densities

SCALE = 4.0  # of the exponential prior of λ1


def limit_of(fit):
    """Where the prior of λ1 is cut off. The fit chooses that, as it may choose λ0."""
    return fit._posterior().model().arguments["lambda1_prior"][1]


def balanced(columns):
    """Centred columns, scaled together so that their mean variance is 1; and the factor."""
    factor = 1 / np.sqrt(columns.var(axis=0).mean())
    return factor * (columns - columns.mean(axis=0)), factor


def learned_prior(beta, labels, in_slab, theta, lambda0, logit_rate, limit):
    """The log density of β, the indicators and logit(λ1 / limit); and λ1."""
    rate = limit * expit(logit_rate)
    total = densities.group_spike_and_slab(beta, labels, in_slab, theta, lambda0, rate[:, 0])
    return total + (log_expit(logit_rate) + log_expit(-logit_rate) - rate / SCALE)[:, 0], rate
