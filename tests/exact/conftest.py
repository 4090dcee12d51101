import pytest


@pytest.fixture(autouse=True)
def _with_uneven_looks(uneven_looks):
    """These problems are small, and would otherwise leave out the steps that large ones take."""
