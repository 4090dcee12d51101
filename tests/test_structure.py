"""The rules of docs/architecture.md."""

import ast
import dataclasses
from pathlib import Path

import pytest

import sslzoo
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
    {"regression", "graphs", "latent", "slope", "custom"},
    {"models", "loading"},
    {"ahead"},
    {"__init__"},
]
# A model may also import from its family. These are the only other imports between such folders.
SIDEWAYS = {
    "core": {"core.hmc"},
    "custom": {"regression", "regression.group"},
    "graphs": {"graphs.graphical", "graphs.joint"},  # one posterior serves both model functions
    "graphs.multivariate": {"regression", "regression.linear"},
    "regression.glm": {"regression.linear"},
    "regression.group": {"regression.linear", "regression.glm"},
    "regression.additive": {"regression.glm", "regression.group"},
    "regression.varying": {"regression.linear", "regression.group"},
    "regression.causal": {"regression.linear", "regression.glm"},
}


def folder_of(parts):
    """The part of the package, or the model within a family, that a dotted name lies in."""
    return ".".join(
        parts[:2] if len(parts) > 1 and PACKAGE.joinpath(*parts[:2]).is_dir() else parts[:1]
    )


def imports():
    """Each pair of folders of which the first imports from the second."""
    pairs = set()
    for path in PACKAGE.rglob("*.py"):
        own = folder_of(path.relative_to(PACKAGE).with_suffix("").parts)
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                stem = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                for root, *parts in (f"{stem}{alias.name}".split(".") for alias in node.names):
                    if root == "sslzoo" and parts:
                        pairs.add((own, folder_of(parts)))
    return pairs


def test_imports_point_one_way():
    level = {part: i for i, layer in enumerate(LAYERS) for part in layer}
    others = {}
    for own, used in imports():
        family = own.split(".")[0]
        if used not in (own, family) and level[used.split(".")[0]] >= level[family]:
            others.setdefault(own, set()).add(used)
    assert others == SIDEWAYS


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_an_estimator_stands_on_at_most_two_of_our_classes(estimator):
    assert sum(kind.__module__.startswith("sslzoo") for kind in estimator.__mro__) <= 3


@every_model
def test_a_fit_keeps_one_frozen_state(entry, rng):
    fit = entry.fit(entry.simulate(rng, 60, 6, 1.0))
    assert [name for name in vars(fit) if name.startswith("_")] == ["_state"]
    with pytest.raises(dataclasses.FrozenInstanceError):
        setattr(fit._state, dataclasses.fields(fit._state)[0].name, None)
