import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning

from sslzoo.core.draws import Variable
from sslzoo.core.sampling.to_arviz import dataset
from sslzoo.report.diagnostics import check_mixing, warn_unless_converged

pytestmark = pytest.mark.arviz


def posterior(beta, inclusion):
    variables = {
        "beta": Variable(("feature",), beta),
        "inclusion": Variable(("feature",), np.broadcast_to(inclusion, beta.shape)),
    }
    return dataset(variables, {"feature": ["age", "dose"]}), {"feature": np.ones(2) * inclusion}


@pytest.mark.parametrize("unit", [1.0, 1e-20])
def test_a_chain_in_another_mode_is_named(rng, unit):
    beta = rng.standard_normal((4, 500, 2))
    beta[0, :, 1] += 5
    with pytest.warns(ConvergenceWarning, match=r"above 1.01 for beta\[dose\].*different modes"):
        warn_unless_converged(check_mixing(*posterior(unit * beta, 1.0)), 0, "gibbs")
    warn_unless_converged(check_mixing(*posterior(unit * beta, [1.0, 0.01])), 0, "gibbs")


def test_divergences_warn(rng):
    with pytest.warns(ConvergenceWarning, match="3 transition.*target_accept"):
        warn_unless_converged(
            check_mixing(*posterior(rng.standard_normal((4, 500, 2)), 1.0)), 3, "nuts"
        )


def test_a_coefficient_that_never_moves_warns(rng):
    beta = rng.standard_normal((4, 500, 2))
    beta[..., 0] = np.arange(4)[:, None]
    with pytest.warns(ConvergenceWarning, match=r"beta\[age\]"):
        warn_unless_converged(check_mixing(*posterior(beta, 1.0)), 0, "nuts")
