"""The site: ``sphinx-build -W -c docs . build/site``, from the root of a clone."""

import re

from sslzoo import __version__

project, release = "sslzoo", __version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx.ext.mathjax"]
root_doc = "docs/index"
include_patterns = ["*.md", "docs/*.md", "models/**.md", "notebooks/*.md", "notebooks/*.ipynb"]

myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3
nb_execution_mode = "off"

default_role = "literal"
autodoc_typehints = "none"
autodoc_preserve_defaults = True
napoleon_use_ivar = True
strip_signature_backslash = True  # keeps the trailing underscore of fitted attributes

html_theme = "furo"
html_title = "sslzoo"
html_show_copyright = False


def skip_plumbing(app, what, name, member, skip, options):
    """scikit-learn's own manual covers the methods that it adds to every estimator."""
    return skip or bool(re.fullmatch(r"set_\w+_request|set_output|get_metadata_routing", name))


def unlink_scikit_learn(app, what, name, member, options, lines):
    """Inherited docstrings point into scikit-learn's manual, which is not part of this site."""
    lines[:] = [re.sub(r":(?:ref|term):`([^`<]+?)\s*(?:<\w+>)?`", r"\1", line) for line in lines]


def setup(app):
    app.connect("autodoc-skip-member", skip_plumbing)
    app.connect("autodoc-process-docstring", unlink_scikit_learn)
