"""The models under contract. A new one joins by adding its entry here."""

import pytest

from tests.contract.entries.causal import BINARY_OUTCOME, CAUSAL
from tests.contract.entries.cox import COX
from tests.contract.entries.dependent import CLUSTERED, CLUSTERED_GROUPS, FRAILTY, SERIAL
from tests.contract.entries.glm import GAMMA, LOGISTIC, NEGATIVE_BINOMIAL, POISSON
from tests.contract.entries.graph import FUSED, GRAPHICAL, GROUPED, MULTIVARIATE, TWO_WAY
from tests.contract.entries.group import ADDITIVE, GROUP, GROUP_LOGISTIC, VARYING
from tests.contract.entries.incomplete import (
    BICLUSTER_GAPS,
    COX_GAPS,
    GAPS,
    ITEM_FACTORS,
    ITEM_GRAPHS,
    RESPONSES_GAPS,
)
from tests.contract.entries.latent import BICLUSTER, FACTOR, FACTOR_EM, FIXED_SLAB
from tests.contract.entries.linear import GAUSSIAN, LEARNED_SLAB, LINEAR, LINEAR_EM, THETA_GROUPS
from tests.contract.entries.responses import GROUP_COX, MULTINOMIAL, ORDINAL, QUANTILE, STUDENT
from tests.contract.entries.slope import SLOPE

ZOO = [
    LINEAR,
    THETA_GROUPS,
    LOGISTIC,
    POISSON,
    NEGATIVE_BINOMIAL,
    GAMMA,
    STUDENT,
    QUANTILE,
    ORDINAL,
    MULTINOMIAL,
    COX,
    GROUP,
    GROUP_LOGISTIC,
    GROUP_COX,
    ADDITIVE,
    VARYING,
    GRAPHICAL,
    FUSED,
    GROUPED,
    MULTIVARIATE,
    FACTOR,
    BICLUSTER,
    CAUSAL,
    SLOPE,
]

# Other routes to the mode of a model above. They share its samplers.
SOLVERS = [LINEAR_EM, GAUSSIAN, TWO_WAY, FACTOR_EM, BINARY_OUTCOME]

# Other branches of a sampler above.
BRANCHES = [FIXED_SLAB, LEARNED_SLAB]

# Rows that depend on each other. Their modes have the effects integrated out, so they are no modes
# of the NumPyro density, and tests/regression/dependence/ checks them.
DEPENDENT = [CLUSTERED, SERIAL, CLUSTERED_GROUPS, FRAILTY]

# Gaps and ordinal answers. tests/incomplete/ checks their modes.
HIDDEN = [ITEM_GRAPHS, ITEM_FACTORS, BICLUSTER_GAPS]
INCOMPLETE = [GAPS, COX_GAPS, RESPONSES_GAPS, *HIDDEN]


# These have quick tests of their own, and their kernels take minutes to compile.
LONG = [STUDENT, QUANTILE, ORDINAL, MULTINOMIAL, GROUP_COX, *INCOMPLETE]


def each(entries):
    entries = [pytest.param(x, marks=pytest.mark.slow) if x in LONG else x for x in entries]
    return pytest.mark.parametrize("entry", entries, ids=lambda entry: entry.name)


every_model, every_solver = each(ZOO), each(ZOO + SOLVERS)
every_posterior = each(ZOO + DEPENDENT + INCOMPLETE)
every_sampler = each(ZOO + BRANCHES + DEPENDENT)
MODES = [entry for entry in ZOO + SOLVERS if not entry.variational]
every_mode, every_ladder_mode = each(MODES), each([e for e in MODES if not e.sorted_rates])
every_ladder = each([entry for entry in ZOO + SOLVERS if not entry.sorted_rates])
OWN_SLABS = [GRAPHICAL, FUSED, GROUPED, FACTOR, BICLUSTER, SLOPE, *HIDDEN]
every_regression = each([entry for entry in ZOO if entry not in OWN_SLABS])
FUNCTIONS = [LEARNED_SLAB, NEGATIVE_BINOMIAL, COX, GROUP_LOGISTIC, ADDITIVE, VARYING, CAUSAL]
every_regression_function = each([*FUNCTIONS, MULTINOMIAL, MULTIVARIATE, CLUSTERED, SERIAL])
