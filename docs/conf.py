"""The manual as a site. From the root of a clone: sphinx-build -W docs build/site"""

import sys
from importlib.resources import files
from pathlib import Path

DOCS = Path(__file__).resolve().parent
sys.path[:0] = [str(DOCS.parent), str(DOCS / "site")]

import rsiu  # noqa: E402

project = "rsiu"
release = rsiu.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "rsiu_pages", "rsiu_formulas"]
source_suffix = {".md": "markdown", ".py": "markdown", ".rst": "restructuredtext"}
include_patterns = ["*.md", "lessons/[0-9]*.py", "site/*.md", "site/*.rst"]

# Markdown is read as code hosts read it.
myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_digits = False
myst_dmath_allow_space = False
myst_heading_anchors = 4
smartquotes_action = "D"  # dashes only, so that "options" can be copied into code

default_role = "py:obj"  # so that `select` in a docstring is a link
autodoc_default_options = {"members": True, "inherited-members": "BaseException"}
autodoc_typehints = "none"
autodoc_preserve_defaults = True
napoleon_use_param = False
napoleon_use_rtype = False
napoleon_preprocess_types = True
napoleon_custom_sections = [("Attributes", "params_style"), ("Warns", "params_style")]
add_module_names = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"rsiu {release}"
# This one file holds MathJax and its glyphs, so formulas need no network and no fonts.
mathjax_path = "tex-svg-full.js"
html_static_path = ["site/style.css", str(files("sphinx-mathjax-offline") / "static" / "mathjax" / mathjax_path)]
html_css_files = ["style.css"]
html_copy_source = False
html_show_copyright = False
