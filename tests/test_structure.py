"""The rules of docs/architecture.md."""

import ast
import dataclasses
import re
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import sslzoo
from sslzoo.regression.likelihoods.dispatch import FAMILIES
from tests.contract.zoo import every_model

PACKAGE = Path(sslzoo.__file__).parent
ESTIMATORS = [getattr(sslzoo, name) for name in sslzoo.__all__ if name.startswith("SSL")]

# A module may import from its own part, and from those on earlier lines.
LAYERS = [
    {"interrupts"},
    {"_version", "callers", "hints", "memory", "options", "parallel", "progress"},
    {"numerics", "storage"},
    {"distributions", "inputs", "report"},
    {"core"},
    {"incomplete"},
    {"regression", "graphs", "latent", "slope", "custom"},
    {"models", "loading"},
    {"ahead"},
    {"__init__"},
]
# Within a family, a room may import from the rooms before it. Models come after all of them.
ROOMS = {
    "core": ["prior", "search", "jax_models", "sampling"],
    "regression": [
        "likelihoods",
        "search",
        "sampler",
        "blocks",
        "gaps",
        "parts",
        "dependence",
        "conclusions",
    ],
    "graphs": ["search", "sampler"],
    "incomplete": ["columns", "cells"],
}
# A model may also import from its family. These are the only other imports between such folders.
SIDEWAYS = {
    "custom": {"regression", "regression.group"},
    "graphs": {"graphs.graphical", "graphs.joint"},  # one posterior serves both model functions
    "graphs.multivariate": {"regression", "regression.linear"},
    "regression.glm": {"regression.linear"},
    "regression.group": {"regression.glm", "regression.cox"},
    "regression.multinomial": {"regression.group"},
    "regression.classifier": {"regression.glm", "regression.multinomial"},
    "regression.additive": {"regression.glm", "regression.group"},
    "regression.varying": {"regression.linear", "regression.group"},
    "regression.causal": {"regression.linear", "regression.glm"},
}
MODULES = {path.relative_to(PACKAGE).with_suffix("").parts: path for path in PACKAGE.rglob("*.py")}


@cache
def imports():
    """The modules that each module imports, at its top or inside a function."""
    found = {module: set() for module in MODULES}
    for module, path in MODULES.items():
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                stem = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                for root, *parts in (f"{stem}{alias.name}".split(".") for alias in node.names):
                    if root == "sslzoo" and parts:
                        named = [(*parts,), (*parts, "__init__"), (*parts[:-1],)]
                        found[module] |= MODULES.keys() & named
    return found


def room_of(module):
    return module[1] if len(module) > 2 and module[1] in ROOMS.get(module[0], []) else None


def owner_of(module):
    """The model that a module belongs to, or else its family or other part of the package."""
    return ".".join(module[:2] if len(module) > 2 and not room_of(module) else module[:1])


def test_imports_point_one_way():
    level = {part: i for i, layer in enumerate(LAYERS) for part in layer}
    others = {}
    for own, modules in imports().items():
        for used in modules:
            within = owner_of(used) in (owner_of(own), own[0])
            if not within and level[used[0]] >= level[own[0]]:
                others.setdefault(owner_of(own), set()).add(owner_of(used))
    assert others == SIDEWAYS


def test_a_room_imports_only_from_earlier_rooms():
    backwards = [
        (own, used)
        for own, modules in imports().items()
        for used in modules
        if own[0] == used[0] and room_of(own) and room_of(used)
        if ROOMS[own[0]].index(room_of(used)) > ROOMS[own[0]].index(room_of(own))
    ]
    assert not backwards


def test_no_modules_import_each_other_in_a_circle():
    assert len(list(TopologicalSorter(imports()).static_order())) == len(MODULES)


def test_only_the_likelihoods_ask_which_family_it_is():
    """Other code asks for a trait, so that it treats a new family rightly."""
    asking = re.compile(rf"\.(code|CODE)\b|'({'|'.join(FAMILIES)})'")
    found = [
        (module, ast.unparse(node))
        for module, path in MODULES.items()
        if module[0] != "slope" and room_of(module) != "likelihoods"  # SLOPE has a site "gamma"
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Compare | ast.MatchValue) and asking.search(ast.unparse(node))
    ]
    assert not found


@pytest.mark.parametrize("family", ROOMS)
def test_a_family_has_few_loose_files(family):
    assert len(list((PACKAGE / family).glob("*.py"))) <= 12


def test_a_test_that_calls_arviz_is_marked_for_both_of_its_lines():
    unmarked = [
        node.name
        for path in Path(__file__).parent.rglob("test_*.py")
        if not re.search(
            r"^(pytestmark = .*| +)pytest.mark.arviz", text := path.read_text("utf-8"), re.MULTILINE
        )
        for node in ast.parse(text).body
        if isinstance(node, ast.FunctionDef) and node.name.startswith("test_")
        if re.search(r"\b(az|arviz)\.[a-z_]+\(", code := ast.unparse(node))
        and "mark.arviz" not in code
    ]
    assert not unmarked


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_an_estimator_stands_on_at_most_two_of_our_classes(estimator):
    assert sum(kind.__module__.startswith("sslzoo") for kind in estimator.__mro__) <= 3


@every_model
def test_a_fit_keeps_one_frozen_state(entry, rng):
    fit = entry.fit(entry.simulate(rng, 60, 6, 1.0))
    assert [name for name in vars(fit) if name.startswith("_")] == ["_state"]
    with pytest.raises(dataclasses.FrozenInstanceError):
        setattr(fit._state, dataclasses.fields(fit._state)[0].name, None)
