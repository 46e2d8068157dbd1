"""The manual as a site. From the top of the clone, with the `docs` extra installed:

    sphinx-build -W -q -c tools/site . build/site

The sources are read where they lie, so a link that works in the repository works on the site.
"""

import sys
from pathlib import Path

import jaxsky

sys.path.insert(0, str(Path(__file__).parent))

project = "jaxsky"
release = jaxsky.__version__
copyright = "2026, the jaxsky maintainers"

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.mathjax",
    "sphinx.ext.napoleon",
    "sphinx.ext.viewcode",
    # The site then draws its equations with no network.
    "sphinx-mathjax-offline",
    "sphinx_copybutton",
    "navigation",
    "reference",
]

root_doc = "README"
include_patterns = ["README.md", "docs/**", "examples/*.ipynb", "**/README.md"]
exclude_patterns = [".*", "**/.*", "build", "dist", "**/site-packages"]

myst_enable_extensions = ["dollarmath"]
myst_dmath_double_inline = True
myst_heading_anchors = 4
# The notebooks are stored with their outputs, and `.ci/run` executes them apart.
nb_execution_mode = "off"

autodoc_typehints = "none"
autodoc_member_order = "groupwise"
autodoc_preserve_defaults = True
default_role = "py:obj"
napoleon_google_docstring = False
# As parameters, since an entry may name several attributes, which `:ivar:` would take for a type.
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = False
napoleon_use_rtype = False
python_maximum_signature_line_length = 88
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"jaxsky {release}"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_copy_source = False
copybutton_exclude = ".linenos, .gp, .go"
