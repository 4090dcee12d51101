"""The models under contract. A new one joins by adding its entry here."""

import pytest

from tests.contract.entries.linear import LINEAR

ZOO = [LINEAR]

every_model = pytest.mark.parametrize("entry", ZOO, ids=lambda entry: entry.name)
