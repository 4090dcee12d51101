"""The models under contract. A new one joins by adding its entry here."""

import pytest

from tests.contract.entries.linear import LINEAR, LINEAR_EM

ZOO = [LINEAR]

# Other routes to the mode of a model above. They share its samplers.
SOLVERS = [LINEAR_EM]

every_solver = pytest.mark.parametrize("entry", ZOO + SOLVERS, ids=lambda entry: entry.name)
every_model = pytest.mark.parametrize("entry", ZOO, ids=lambda entry: entry.name)
