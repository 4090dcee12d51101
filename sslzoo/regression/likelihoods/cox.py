"""The Cox partial likelihood. It is no product over rows, so it is not a `RowFamily`."""

from sslzoo.numerics.compiled import Floats, kernel
from sslzoo.regression.likelihoods.family import Family
from sslzoo.regression.likelihoods.problem import Expansion, Likelihood
from sslzoo.regression.likelihoods.risk_sets import partial_likelihood

CODE = 5


@kernel
def expand(rows: Likelihood, eta: Floats) -> Expansion:
    """The score is each row's events less its expected events."""
    value, expected, risk, _ = partial_likelihood(rows.sets, rows.y, rows.weights, eta)
    return Expansion(value, rows.weights[: eta.size] * rows.y - expected, expected, risk)


class CoxFamily(Family):
    """Proportional hazards. The dispersion stays at 1."""

    name = "cox"
    code = CODE
