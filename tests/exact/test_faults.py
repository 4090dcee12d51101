"""The list of planted faults still fits the source. `python tests/exact/faults.py` runs them."""

import ast

import pytest

from tests.exact.faults import FAULTS, ROOT, faulty_source, verdict


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_has_one_place_in_the_source_and_a_test(name):
    fault = FAULTS[name]
    source = (ROOT / "sslzoo" / fault.file).read_text("utf-8")
    assert source.count(fault.snippet) == 1
    assert ast.dump(ast.parse(faulty_source(fault))) != ast.dump(ast.parse(source))
    file, test = fault.test.split("::")
    assert f"def {test}(" in (ROOT / "tests/exact" / file).read_text("utf-8")


@pytest.mark.parametrize(
    ("status", "output", "expected"),
    [
        (0, "1 passed", "missed"),
        (1, "E     tests.exact.compare.WrongPosterior: largest |z| = 9.0 of 20", "caught"),
        (1, "E     AssertionError: beta is not finite", "error"),
        (1, "    raise WrongPosterior(summary)\nE     NameError: name 'k' is not defined", "error"),
        (4, "ERROR: not found", "error"),
        (-11, "", "error"),
    ],
)
def test_only_a_wrong_posterior_is_a_catch(status, output, expected):
    assert verdict(status, output) == expected
