"""Smaller FITS products: Rice-compressed integers, and smooth layers on a coarse grid."""

import numpy as np
from astropy.io import fits

from gcicorr.core.extensions import Extension
from gcicorr.core.frame import Frame
from gcicorr.io import rounding

IMAGE_NAME = "SCI"
"""The extension that holds the image, since a primary HDU cannot be compressed."""

COARSE_KEY = "COARSE"
"""The keyword that marks a layer which `rounding.expand` must bring to the image's shape."""

_BLANK = np.int32(-(2**31))
_LARGEST = 2**30
_TILE_ROWS = 64  # Each tile costs 8 bytes and a call; astropy's default is one row.


def compressed_hdus(frame: Frame, image: Extension, others: list[Extension]) -> list[fits.ImageHDU]:
    """Return the image and its extensions as small HDUs. If the noise is not known, no value is rounded."""
    floor = rounding.noise_floor(frame.sigma) or 0.0
    hdus = [_rounded(image, floor * rounding.IMAGE_STEP)]
    step = floor * rounding.SMOOTH_STEP
    for part in others:
        if part.data.dtype.kind != "f" and part.data.itemsize <= 4:
            hdus.append(_rice(part))
        elif part.name in frame.layers and (grid := rounding.coarsen(part.data, step)) is not None:
            note = fits.Card(COARSE_KEY, True, "Interpolate bilinearly, corner to corner")
            hdus.append(Extension(part.name, grid, [*part.cards, note]).to_hdu())
        else:
            hdus.append(_rounded(part, step if part.name in ("UNCERT", *frame.layers) else 0.0))
    return hdus


def _rounded(part: Extension, step: float) -> fits.ImageHDU:
    """Return floats as scaled integers, or as they are if there is no step or the integers would overflow.

    Astropy can quantise too, but gives a tile of NaN to gzip, which stamps it with the time of writing.
    """
    known = np.isfinite(part.data)
    if not step or np.abs(part.data).max(where=known, initial=0) > _LARGEST * step:
        return part.to_hdu()
    step = float(f"{step:.3g}")  # So that the header holds it exactly.
    counts = np.where(known, np.rint(part.data / np.float64(step)), _BLANK).astype(np.int32)
    hdu = _rice(part._replace(data=counts))
    hdu.header.update(BSCALE=step, BZERO=0, BLANK=int(_BLANK))
    return hdu


def _rice(part: Extension) -> fits.CompImageHDU:
    rows, cols = part.data.shape
    hdu = fits.CompImageHDU(
        part.data,
        fits.Header(part.cards, copy=True),
        compression_type="RICE_1",
        tile_shape=(min(rows, _TILE_ROWS), cols),
    )
    hdu.header["EXTNAME"] = part.name
    return hdu
