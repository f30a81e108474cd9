"""The last step of reading, the same for every format: arrays and a header become a `Frame`."""

from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
from astropy import units as u
from astropy.io import fits

from gcicorr.errors import InputError
from gcicorr.frame import RADIANCE_UNIT, Frame, as_frame
from gcicorr.io import cards, keywords
from gcicorr.io.product import FORMAT_KEY
from gcicorr.io.units import ORIGINAL_UNIT_KEY, parse_unit
from gcicorr.io.wcs import PRIMARY_WCS, header_wcs


@dataclass
class Planes:
    """The arrays of one image, as the file holds them. All but the flags are in the unit of `data`."""

    data: np.ndarray
    sigma: np.ndarray | None = None
    mask: np.ndarray | None = None
    dq: np.ndarray | None = None
    layers: dict[str, np.ndarray] = field(default_factory=dict)


def to_frame(planes: Planes, header: fits.Header) -> Frame:
    """Return a settled frame, in DN or `RADIANCE_UNIT` if its BUNIT can be converted to either.

    The flags of a gcicorr product are complete. Any other file's are added to those that `as_frame` finds.
    """
    wcs = header_wcs(header)
    meta = cards.without(header.cards, cards.STRUCTURAL)
    frame = Frame(planes.data, unit=u.one, mask=planes.mask)
    if FORMAT_KEY in header:
        frame.flags = planes.dq
    frame = as_frame(frame)
    frame.wcs, frame.meta = wcs, cards.assemble(meta if wcs is None else cards.without(meta, PRIMARY_WCS))
    frame.layers = {name: layer.astype(np.float32, copy=False) for name, layer in planes.layers.items()}
    if planes.sigma is not None:
        frame.sigma = np.where(frame.mask, np.float32(np.nan), planes.sigma)
    if FORMAT_KEY not in header and planes.dq is not None:
        frame.flags = frame.dq | planes.dq.astype(np.int16)
        frame.settle()
    _convert(frame, str(header.get("BUNIT") or "").strip())
    return frame


def _convert(frame: Frame, stated: str) -> None:
    unit, factor = parse_unit(stated), 1.0
    if unit is None:
        frame.meta[ORIGINAL_UNIT_KEY] = (stated, "BUNIT of the input")
        return
    if unit.is_equivalent(RADIANCE_UNIT):
        unit, factor = RADIANCE_UNIT, unit.to(RADIANCE_UNIT)
    elif stated or "CHANNEL" in frame.meta:
        with suppress(InputError):
            unit, factor = u.DN, keywords.to_dn(unit, frame.meta)
    if factor != 1:
        for array in (frame.data, frame.sigma, *frame.layers.values()):
            if array is not None:
                array *= np.float32(factor)
        with suppress(InputError):
            ceiling = np.float32(keywords.number(frame.meta, "SATURATE"))
            frame.meta["SATURATE"] = float(ceiling * np.float32(factor))
    frame.unit = unit
    if frame.sigma is not None:
        frame.sigma = frame.sigma
