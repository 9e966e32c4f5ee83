"""The settings of `make docs`."""

import sys
from pathlib import Path

import hpcflock

sys.path.insert(0, str(Path(__file__).parent / "extensions"))

project = "hpcflock"
author = "The hpcflock authors"
project_copyright = author
release = hpcflock.__version__

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "checkout_links",
    "command_reference",
    "contents",
    "docstrings",
]
source_suffix = {".md": "markdown"}
# The anchors that code hosts make, so that one link works there and here.
myst_heading_anchors = 4
highlight_language = "text"
# Curly quotes would spoil TOML that is quoted in a docstring.
smartquotes = False

default_role = "py:obj"
napoleon_google_docstring = False
napoleon_use_rtype = False
napoleon_use_ivar = True
autodoc_member_order = "bysource"
autodoc_typehints = "none"
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"hpcflock {release}"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_copy_source = False
html_domain_indices = False
copybutton_exclude = ".gp, .go"
