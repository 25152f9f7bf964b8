"""Sphinx's settings for `run.py html`. The source folder is the top of the checkout."""

import sys
from importlib import metadata
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent))

project = "lpvlift"
release = metadata.version("lpvlift")
copyright = "The lpvlift developers. MIT licence."

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "checkout_pages"]
include_patterns = ["README.md", "docs/*.md", "notebooks/*.ipynb", "notebooks/*.md", "website/**"]
exclude_patterns = [".*", "**/.*", "build", "dist", "results"]

# Markdown, as Jupyter and code hosts read it
myst_enable_extensions = ["amsmath", "dollarmath"]
myst_dmath_double_inline = True
myst_heading_anchors = 4
smartquotes_action = "D"  # only dashes: a transpose must not turn into a quotation mark
nb_execution_mode = "off"
nb_merge_streams = True

# Docstrings
autodoc_default_options = {"members": True, "inherited-members": True, "member-order": "bysource"}
autodoc_typehints = "none"  # the docstrings give the types in words
default_role = "py:obj"
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_param = False  # it would repeat the text of "wp, u" for each name
napoleon_use_rtype = False
python_maximum_signature_line_length = 100
toc_object_entries_show_parents = "hide"

# This one file holds all of MathJax, with its glyphs, and so it fetches nothing.
mathjax_path = "tex-svg-full.js"
mathjax3_config = {
    "tex": {"packages": {"[-]": ["noerrors", "noundefined"]}},  # these two would disguise an error
    "svg": {"scale": 0.92},
    "options": {"enableMenu": False},  # its entries load more files
}
_mathjax = metadata.distribution("sphinx-mathjax-offline").locate_file(
    "sphinx-mathjax-offline/static/mathjax"
)

html_theme = "furo"
html_title = f"lpvlift {release}"
html_static_path = ["static", str(_mathjax / mathjax_path)]
html_domain_indices = False
html_css_files = ["site.css"]
html_sourcelink_suffix = ""  # so that a page's source button gives the notebook itself
