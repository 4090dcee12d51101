"""The public docstrings are complete. `test_package.py` runs their examples."""

import inspect
import re

import pytest

import sslzoo
from sslzoo.core.docstrings import documented

PUBLIC = {
    name: thing
    for module in (sslzoo, sslzoo.models, sslzoo.distributions)
    for name in module.__all__
    if callable(thing := getattr(module, name))
}
METHODS = {
    f"{name}.{attribute}": method
    for name, kind in PUBLIC.items()
    if inspect.isclass(kind)
    for attribute, method in inspect.getmembers(kind, inspect.isfunction)
    if not attribute.startswith("_") and method.__module__.startswith("sslzoo")
}


def entries(thing, section):
    """Each name in a section of the docstring, with its description."""
    found = re.search(rf"^{section}\n-+\n((?:.+\n?)+)", inspect.getdoc(thing), re.MULTILINE)
    return re.findall(r"^\**(\w+).*\n((?: .*\n?)*)", found[1], re.MULTILINE) if found else []


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_an_example(name):
    assert ">>>" in PUBLIC[name].__doc__.partition("Examples\n")[2]


@pytest.mark.parametrize("name", PUBLIC)
def test_every_parameter_is_described_once_and_in_place(name):
    methods = {key: method for key, method in METHODS.items() if key.startswith(f"{name}.")}
    for key, thing in {name: PUBLIC[name], **methods}.items():
        described = entries(thing, "Parameters")
        parameters = set(inspect.signature(thing).parameters) - {"self"}
        assert sorted(parameter for parameter, _ in described) == sorted(parameters), key
        for parameter, text in described:
            assert text.strip(), (key, parameter)
            assert not re.match(r"\s*(As in|As for|See|Those of) `", text), (key, parameter)
        assert not re.search(r"^\s*\{\w+\}", thing.__doc__, re.MULTILINE), key


@pytest.mark.parametrize("name", [name for name in PUBLIC if name.startswith("SSL")])
def test_an_estimator_lists_its_fitted_attributes(name):
    listed = {attribute for attribute, _ in entries(PUBLIC[name], "Attributes")}
    assert listed >= {"support_", "theta_", "lambda0_", "lambda1_", "converged_", "n_features_in_"}


def test_shared_entries_take_the_indentation_of_their_line():
    def function():
        pass

    function.__doc__ = "Keeps {x} here.\n  {x} {y}\n"
    documented({"x": "x : int\n    One.", "y": "Two."})(function)
    assert function.__doc__ == "Keeps {x} here.\n  x : int\n      One.\n  Two.\n"
