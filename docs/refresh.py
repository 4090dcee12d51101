"""Run the manual's code, and rewrite the outputs and figures that follow it.

From the root of a clone: ``python docs/refresh.py [PAGE ...]``. The default is every page.

A page's ``python`` blocks run in order, in one namespace. Before the next block, the first ``text``
block gets what a block printed, and the first image gets the figure that it drew.
"""

import contextlib
import io
import re
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt

ROOT = Path(__file__).resolve().parent.parent
CODE = re.compile(r"(```(?:python|py|sh)\n.*?```)", flags=re.DOTALL)
OUTPUT = re.compile(r"```text\n.*?```", flags=re.DOTALL)
IMAGE = re.compile(r"!\[[^\]]*\]\(([^)]+\.png)\)")


def pages() -> list[Path]:
    """Every page that may hold code."""
    return [ROOT / "README.md", *sorted([*ROOT.glob("docs/*.md"), *ROOT.glob("models/**/*.md")])]


def run_block(code: str, names: dict[str, object], prose: str, folder: Path) -> str:
    """The prose that follows a block, with the block's output in it."""
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(code, names)
    if plt.get_fignums() and (image := IMAGE.search(prose)):
        plt.savefig(folder / image[1], dpi=100, bbox_inches="tight", metadata={"Software": None})
    plt.close("all")
    output = "".join(f"{line.rstrip()}\n" for line in printed.getvalue().splitlines())
    return OUTPUT.sub(lambda _: f"```text\n{output}```", prose, count=1) if output else prose


def refresh(page: Path) -> None:
    """Files that the code saves go to a temporary folder."""
    parts = CODE.split(page.read_text("utf-8"))
    names: dict[str, object] = {}
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for i in range(1, len(parts), 2):
            if parts[i].startswith("```python"):
                code = parts[i].removeprefix("```python").removesuffix("```")
                parts[i + 1] = run_block(code, names, parts[i + 1], page.parent)
    page.write_text("".join(parts), "utf-8")


if __name__ == "__main__":
    plt.switch_backend("agg")
    for path in [Path(name).resolve() for name in sys.argv[1:]] or pages():
        print(path, flush=True)
        refresh(path)
