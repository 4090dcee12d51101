"""The joint graphical sampler against the exact posterior: one pair of variables in two classes."""

import numpy as np
import pytest
from scipy import integrate
from scipy.special import expit

from sslzoo import SSLJointGraphical
from tests.exact import data, densities
from tests.exact.compare import assert_same_posterior, gibbs_draws
from tests.exact.oracle import each_draw, exact_posterior, supports

pytestmark = [pytest.mark.exact, pytest.mark.slow]

LAMBDA0 = 25.0
LAMBDA1 = 1.0
A = 2.0
B = 2.0
COUPLING = 0.5
DIAGONAL_RATE = 0.1
# The supports that each state allows, at even odds.
SUPPORTS = {"absent": [np.array([0, 0])], "shared": [np.array([1, 1])], "differential": supports(2)}


def disagreement(edges, penalty):
    if penalty == "fused":
        return np.abs(edges[..., 0] - edges[..., 1])
    return np.linalg.norm(edges, axis=-1)


def tie(kind, penalty):
    return COUPLING * (LAMBDA0 if (kind, penalty) == ("shared", "fused") else LAMBDA1)


def differs(kind, in_slab, penalty):
    """Whether the classes differ: in an edge's presence or, if they are fused, in its value."""
    if kind != "differential":
        return False
    return in_slab.any() if penalty == "fused" else in_slab[0] != in_slab[1]


def normaliser(kind, penalty):
    """The sum over a state's supports of the mean of exp(−κD), in polar coordinates.

    Along a ray the exponent is −r · decay, and the integral of r exp(−r · decay) is 1 / decay².
    """

    def along_ray(angle, rates):
        direction = np.array([np.cos(angle), np.sin(angle)])
        decay = rates @ np.abs(direction) + tie(kind, penalty) * disagreement(direction, penalty)
        return np.prod(rates / 2) / decay**2

    kinks = np.pi / 4 * np.arange(1, 8)
    total = 0.0
    for in_slab in SUPPORTS[kind]:
        rates = np.where(in_slab, LAMBDA1, LAMBDA0)
        total += integrate.quad(along_ray, 0, 2 * np.pi, args=(rates,), points=kinks, limit=200)[0]
    return total


@pytest.mark.parametrize("penalty", ["fused", "group"])
def test_an_edge_that_may_be_absent_shared_or_differential(penalty):
    rng = np.random.default_rng(13)
    # Both classes have unit variances, so these are also the pooled standardised rows.
    tables = [
        data.rows_with_correlation(rng, 16, [[1, 0.65], [0.65, 1]]),
        data.rows_with_correlation(rng, 12, [[1, 0.2], [0.2, 1]]),
    ]
    fit = SSLJointGraphical(
        penalty=penalty, coupling=COUPLING, lambda0=LAMBDA0, lambda1=LAMBDA1, a=A, b=B,
        diagonal_rate=DIAGONAL_RATE, standardize=True,
    ).fit(np.vstack([tables[0] + 3, tables[1] - 1]), np.repeat([0, 1], [16, 12]))  # fmt: skip
    normalisers = {kind: normaliser(kind, penalty) for kind in SUPPORTS}

    def model(state, edges, log_diagonal, logit_theta, logit_phi):
        kind, in_slab = state
        theta = expit(logit_theta[:, 0])
        phi = expit(logit_phi[:, 0])
        chances = {"absent": 1 - theta, "shared": theta * (1 - phi), "differential": theta * phi}
        log_density = (
            np.log(chances[kind] / normalisers[kind])
            + densities.laplace(edges, np.where(in_slab, LAMBDA1, LAMBDA0))
            - tie(kind, penalty) * disagreement(edges, penalty)
            + densities.gamma_on_log(log_diagonal, 1, DIAGONAL_RATE)
            + densities.beta_on_logit(logit_theta, A, B)
            + densities.beta_on_logit(logit_phi, 1, 1)
        )
        for g, rows in enumerate(tables):
            own_diagonal = log_diagonal[:, 2 * g : 2 * g + 2]
            precision = densities.precision_matrices(edges[:, [g]], own_diagonal)
            log_density += densities.gaussian_rows(precision, rows.T @ rows, len(rows))
        return log_density, {
            "inclusion": each_draw(in_slab, edges),
            "differential_inclusion": each_draw(float(differs(kind, in_slab, penalty)), edges),
            "edges": edges,
            "diagonal": np.exp(log_diagonal),
            "theta": theta,
            "phi": phi,
        }

    states = [(kind, in_slab) for kind, allowed in SUPPORTS.items() for in_slab in allowed]
    sizes = {"edges": 2, "log_diagonal": 4, "logit_theta": 1, "logit_phi": 1}
    posterior = exact_posterior(model, states, sizes, 500_000)
    draws = gibbs_draws(fit, 15_000)
    draws["inclusion"] = draws["inclusion"][..., 0, 1]
    draws["differential_inclusion"] = draws["differential_inclusion"][..., 0, 1]
    draws["edges"] = draws["precision"][..., 0, 1]
    draws["diagonal"] = np.diagonal(draws["precision"], axis1=-2, axis2=-1)
    assert_same_posterior(draws, posterior)
