"""The former home of `gcicorr.geometry.dates`."""

import sys

from gcicorr.geometry import dates
from gcicorr.geometry.dates import *  # noqa: F403

sys.modules[__name__] = dates
