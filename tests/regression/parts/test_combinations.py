"""Any basis, response and selection make a regression."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sslzoo.regression.additive.basis import additive_basis
from sslzoo.regression.causal.arms import ArmGaussian
from sslzoo.regression.causal.basis import TreatmentBasis
from sslzoo.regression.causal.selection import FavouredSelection
from sslzoo.regression.causal.treatment import Treatment
from sslzoo.regression.cox.response import Survival
from sslzoo.regression.glm.response import Exponential
from sslzoo.regression.group.estimator import GroupedColumns
from sslzoo.regression.linear.response import Gaussian
from sslzoo.regression.varying.basis import curve_basis
from sslzoo.regression.varying.response import serial_response
from tests.helpers import mean_and_error
from tests.regression.parts.combine import SELECTIONS, draws_of, plain_basis, posterior_of

N = 120
RESPONSES = ["gaussian", "arms", "serial", "poisson", "cox"]


def response_to(name, eta, rng):
    """y, the response's maker, and what else it observes."""
    rows = np.arange(N)
    noise = 0.5 * rng.standard_normal(N)
    if name == "gaussian":
        return eta + noise, partial(Gaussian.of, scale_y=True, sigma=None), {}
    if name == "arms":

        def arms(design, observed):
            return replace(ArmGaussian.of(design, observed, True, None), ratio=2.0)

        return eta + noise * (1 + rows % 2), arms, {"stratum": rows % 2}
    if name == "serial":
        y = eta + noise + 0.5 * rng.standard_normal(N)[rows // 6]
        maker = partial(serial_response, True, None, list(range(N // 6)), N, None)
        return y, maker, {"time": 1.0 * (rows % 6), "subject": rows // 6}
    if name == "poisson":
        return 1.0 * rng.poisson(np.exp(eta)), partial(Exponential.of, family="poisson"), {}
    maker = partial(Survival.of, ties="efron", strata=None)
    return rng.exponential(np.exp(-eta)), maker, {"event": np.ones(N), "stratum": 0 * rows}


def favour_nothing(design, basis):
    """Every other column has the slab weight θ to the power 1, which is θ."""
    design, plain = SELECTIONS["columns"](design, basis)
    prior = plain.prior._replace(groups=np.arange(plain.units.size) % 2, b=plain.prior.b.repeat(2))
    return design, FavouredSelection(
        prior, plain.theta, plain.units, plain.always, None, np.ones(2)
    )


ALL_SELECTIONS = SELECTIONS | {"favoured": favour_nothing}


@pytest.mark.parametrize("other", ["groups", "favoured"])
@pytest.mark.parametrize("name", RESPONSES)
def test_selections_that_state_one_prior_give_one_posterior(name, other, rng):
    """A group of one column has the prior of that column. The two run on different engines."""
    X = rng.standard_normal((N, 3))
    y, response, observed = response_to(name, X[:, 0] - 0.8 * X[:, 2], rng)
    pair = [posterior_of(X, y, response, ALL_SELECTIONS[x], **observed) for x in ("columns", other)]
    first, second = (x.state.to_user(x.state.top.beta, x.state.top.flat).beta for x in pair)
    assert_allclose(first, second, atol=1e-5)
    first, second = (draws_of(x, 500) for x in pair)
    assert first.keys() == second.keys()
    for key in first:
        (m1, e1), (m2, e2) = mean_and_error(first[key]), mean_and_error(second[key])
        assert (np.abs(m1 - m2) < 5 * np.hypot(e1, e2) + 1e-4).all(), key


def with_treatment(schema):
    dose, none = Treatment(None, None), np.zeros(3, bool)
    return TreatmentBasis(schema, dose, False, False, np.zeros(4), none, np.zeros((0, 4))).expand


# Each basis, the columns that it reads, and the terms that the first column of X brings in.
BASES = {
    "columns": (plain_basis, 3, [0]),
    "grouped": (lambda schema: GroupedColumns.of(schema, list("aba")).expand, 3, [0]),
    "splines": (lambda schema: partial(additive_basis, schema, [], 3), 3, [0]),
    "curves": (lambda schema: partial(curve_basis, schema, 2), 4, [0]),
    "treatment": (with_treatment, 4, [0, 3]),
}


@pytest.mark.parametrize("selection", ALL_SELECTIONS)
@pytest.mark.parametrize("name", RESPONSES)
@pytest.mark.parametrize("basis", BASES)
def test_every_combination_finds_a_clear_signal(basis, name, selection, rng):
    maker, width, terms = BASES[basis]
    X = rng.uniform(-1.7, 1.7, (N, width))
    y, response, observed = response_to(name, 1.5 * X[:, 0], rng)
    posterior = posterior_of(X, y, response, ALL_SELECTIONS[selection], maker, **observed)
    assert posterior.state.top.converged
    assert posterior.state.selected[terms].all()
    inclusion = draws_of(posterior, 40, chains=1)["inclusion"].mean(axis=(0, 1))
    assert inclusion.size == len(posterior.state.basis.term_names())
    assert inclusion[terms].min() > 0.99 > np.delete(inclusion, terms).max()
