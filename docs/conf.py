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
