"""The site: ``sphinx-build -W -c docs . build/site``, from the root of a clone."""

from sslzoo import __version__

project, release = "sslzoo", __version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx.ext.mathjax"]
root_doc = "docs/index"
include_patterns = ["README.md", "docs/*.md", "models/**.md", "notebooks/*.md", "notebooks/*.ipynb"]

myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3
nb_execution_mode = "off"

default_role = "literal"
autodoc_typehints = "none"
autodoc_preserve_defaults = True
napoleon_use_ivar = True

html_theme = "furo"
html_title = "sslzoo"
html_show_copyright = False
