"""docs/warnings.md and docs/errors.md quote the real messages, and leave none out.

A quotation is a ``###`` heading, or the code that begins an item of a list. In it, … stands for a
part of the message that varies.
"""

import ast
import re
from pathlib import Path

ROOT = Path(__file__).parent.parent
TREES = {
    path.relative_to(ROOT).as_posix(): ast.parse(path.read_text("utf-8"))
    for path in sorted(ROOT.glob("sslzoo/**/*.py"))
}
PAGES = "".join((ROOT / f"docs/{name}.md").read_text("utf-8") for name in ("warnings", "errors"))
QUOTATIONS = ["".join(x) for x in re.findall(r"^### (.+)|^- `(.+?)`", PAGES, flags=re.MULTILINE)]

EMITTERS = re.compile(r"warnings\.warn|refuse|refuse_columns|\w+Error|NewerFile|_NoRows")
# No user meets these, or only as the details of another error.
INTERNAL_FILES = {"sslzoo/storage/fields.py"}
INTERNAL = {
    "This engine needs dense columns.",
    "This model has no prior draws.",
    "No family has this code.",
    'family="…" has no classes.',
    "The mode's record lacks ….",
    "… does not have … value(s)",
    "an array of … bytes claims the shape …",
}


def fixed_parts(quotation):
    return [part.strip(" ,.;:") for part in quotation.split("…")]


def text_of(node):
    """A string or an f-string, with … for its fields. Anything else is empty."""
    if isinstance(node, ast.JoinedStr):
        return "".join(text_of(part) or "…" for part in node.values)
    return node.value if isinstance(node, ast.Constant) and isinstance(node.value, str) else ""


def messages(tree):
    """The strings given to a call that raises or warns, or returned by a check that may pass."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Call) and EMITTERS.fullmatch(ast.unparse(node.func)):
            yield from map(text_of, node.args)
        elif getattr(node, "returns", None) and ast.unparse(node.returns) == "str | None":
            yield from (text_of(x.value) for x in ast.walk(node) if isinstance(x, ast.Return))


def test_every_quotation_is_in_the_source():
    nodes = [node for tree in TREES.values() for node in ast.walk(tree)]
    docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
    source = "\n".join(text_of(node) for node in nodes if node not in docstrings)
    assert len(QUOTATIONS) > 100
    assert [part for x in QUOTATIONS for part in fixed_parts(x) if part not in source] == []


def test_every_message_is_quoted():
    """A message counts as quoted if it holds the longest fixed part of some quotation."""
    keys = [max(fixed_parts(quotation), key=len) for quotation in QUOTATIONS]
    found = {
        x for name, tree in TREES.items() if name not in INTERNAL_FILES for x in messages(tree)
    }
    sentences = sorted(x for x in found - INTERNAL if len(re.findall(r"\w+", x)) > 3)
    assert len(sentences) > 100
    assert [x for x in sentences if not any(key in x for key in keys)] == []
