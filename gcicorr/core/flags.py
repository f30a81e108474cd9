"""The bits of the data-quality array."""

import enum
from typing import Any

import numpy as np


class DQ(enum.IntFlag):
    """The bits of the data-quality array. ``DQ(frame.dq[y, x])`` names those of one pixel."""

    DO_NOT_USE = 1
    OUTSIDE_FIELD = 2
    STAR = 4
    MOON = 8
    PLANET = 16
    INTERPOLATED = 32
    EARTH_DISK = 64
    IPH_EXTRAPOLATED = 128
    OOB_CORRECTED = 256
    OUTLIER = 512
    SATURATED = 1024
    UNRELIABLE = 2048

    @classmethod
    def _missing_(cls, value: object) -> Any:
        """Take NumPy's integers too, which is what indexing an array gives."""
        return cls(int(value)) if isinstance(value, np.integer) else super()._missing_(value)

    def __invert__(self) -> Any:
        """Invert as an integer does, so that ``dq &= ~DQ.STAR`` keeps any bits that a plugin defined."""
        return ~self.value
