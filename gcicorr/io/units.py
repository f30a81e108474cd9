"""The former home of `gcicorr.core.units`."""

import sys

from gcicorr.core import units
from gcicorr.core.units import *  # noqa: F403

sys.modules[__name__] = units
