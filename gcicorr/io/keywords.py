"""The former home of `gcicorr.instrument.keywords`."""

import sys

from gcicorr.instrument import keywords
from gcicorr.instrument.keywords import *  # noqa: F403

sys.modules[__name__] = keywords
