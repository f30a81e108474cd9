"""The largest inputs that are read. Each limit is far above real use, and is checked before allocating."""

import math
from collections.abc import Sequence

from gcicorr.core.errors import InputError

MAX_PIXELS = 8192 * 8192
"""In one image: 64 times an NFI frame."""

MAX_FRAMES = 10_000
"""In one daily file, where the mission has about 42."""

MAX_EXTENSIONS = 64
"""In one FITS file."""

MAX_CARRIED = 200
"""The variables of a daily file that gcicorr does not use, and carries to the product."""

MAX_CARRIED_VALUES = 4096
"""One image's values in such a variable, unless it is a plane of the image's shape."""

MAX_TABLE_BYTES = 64 * 2**20
"""In one table or text file. The whole solar composite since 1947 takes about 1.5 MB."""


def check_shape(shape: Sequence[int]) -> None:
    """Refuse an image that is too large."""
    if math.prod(shape) > MAX_PIXELS:
        size = " x ".join(map(str, shape))
        raise InputError(f"the image is {size} pixels, above the limit of {MAX_PIXELS:,} (8192 x 8192)")


def check_count(count: int, limit: int, what: str) -> None:
    """Refuse a file that has more than `limit` of something."""
    if count > limit:
        raise InputError(f"the file has more than the limit of {limit:,} {what}")
