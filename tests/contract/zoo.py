"""The models under contract. A new one joins by adding its entry here."""

import pytest

from tests.contract.entries.cox import COX
from tests.contract.entries.glm import GAMMA, LOGISTIC, NEGATIVE_BINOMIAL, POISSON
from tests.contract.entries.graph import FUSED, GRAPHICAL, GROUPED, MULTIVARIATE, TWO_WAY
from tests.contract.entries.group import ADDITIVE, GROUP, GROUP_LOGISTIC, VARYING
from tests.contract.entries.linear import GAUSSIAN, LINEAR, LINEAR_EM, THETA_GROUPS

ZOO = [
    LINEAR,
    THETA_GROUPS,
    LOGISTIC,
    POISSON,
    NEGATIVE_BINOMIAL,
    GAMMA,
    COX,
    GROUP,
    GROUP_LOGISTIC,
    ADDITIVE,
    VARYING,
    GRAPHICAL,
    FUSED,
    GROUPED,
    MULTIVARIATE,
]

# Other routes to the mode of a model above. They share its samplers.
SOLVERS = [LINEAR_EM, GAUSSIAN, TWO_WAY]

every_solver = pytest.mark.parametrize("entry", ZOO + SOLVERS, ids=lambda entry: entry.name)
every_model = pytest.mark.parametrize("entry", ZOO, ids=lambda entry: entry.name)
