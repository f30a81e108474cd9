"""Smaller FITS products: Rice-compressed integers, and smooth layers on a coarse grid."""

import re

import numpy as np
from astropy.io import fits
from astropy.wcs import WCS

from gcicorr.core.extensions import WCS_KEYS, Extension
from gcicorr.core.frame import Frame
from gcicorr.io import cards, rounding
from gcicorr.io.wcs import wcs_cards

IMAGE_NAME = "SCI"
"""The extension that holds the image, since a primary HDU cannot be compressed."""

COARSE_KEY = "COARSE"
"""The keyword that marks a layer which `rounding.expand` must bring to the image's shape."""

_ANY_WCS = re.compile(f"({WCS_KEYS.pattern})[A-Z]?")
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
        elif part.name in frame.layers and (coarse := _coarse(part, frame.wcs, step)) is not None:
            hdus.append(coarse.to_hdu())
        else:
            hdus.append(_rounded(part, step if part.name in ("UNCERT", *frame.layers) else 0.0))
    return hdus


def _coarse(layer: Extension, wcs: WCS | None, step: float) -> Extension | None:
    """Return a smooth layer on a coarse grid with a WCS of its own, or None if it cannot have both."""
    if (isinstance(wcs, WCS) and wcs.has_distortion) or (grid := rounding.coarsen(layer.data, step)) is None:
        return None
    about = [
        *cards.without(layer.cards, _ANY_WCS),
        fits.Card(COARSE_KEY, True, "Interpolate bilinearly, corner to corner"),
    ]
    if not isinstance(wcs, WCS):
        return Extension(layer.name, grid, about)
    spacing = (
        np.maximum(np.subtract(layer.data.shape, 1), 1)[::-1]
        / np.maximum(np.subtract(grid.shape, 1), 1)[::-1]
    )
    coarse = wcs.deepcopy()
    coarse.wcs.crpix = (wcs.wcs.crpix - 1) / spacing + 1
    if wcs.wcs.has_cd():
        coarse.wcs.cd = wcs.wcs.cd * spacing
    else:
        coarse.wcs.pc = wcs.wcs.get_pc() * spacing
    return Extension(layer.name, grid, [*wcs_cards(coarse), *about])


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
