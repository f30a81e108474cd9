"""The manual's configuration. The build needs no network."""

import sys
from pathlib import Path

from gcicorr import __version__

sys.path.insert(0, str(Path(__file__).parent))

project = "gcicorr"
author = copyright = "The gcicorr developers"
release = __version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "step_reference", "figures"]
exclude_patterns = ["_build"]
default_role = "literal"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

autodoc_member_order = "bysource"
autodoc_inherit_docstrings = False
autodoc_preserve_defaults = True
napoleon_use_ivar = True

html_theme = "furo"
html_title = f"gcicorr {release}"


def join_shared_attributes(app, what, name, obj, options, lines):
    """Write attributes that share a description as ``a/b``. Sphinx takes ``a, b`` for a type and a name."""
    for number, line in enumerate(lines):
        if line.startswith(":ivar "):
            names, colon, rest = line[1:].partition(":")
            lines[number] = f":{names.replace(', ', '/')}{colon}{rest}"


def setup(app):
    app.connect("autodoc-process-docstring", join_shared_attributes, priority=600)  # After napoleon.
