"""The last step of reading, the same for every format: arrays and a header become a `Frame`."""

from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
from astropy import units as u
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS

from gcicorr.core.errors import InputError
from gcicorr.core.frame import DQ, RADIANCE_UNIT, Frame, as_frame
from gcicorr.core.rescaling import rescale_keywords
from gcicorr.core.units import ORIGINAL_UNIT_KEY, parse_unit, radiance_factor
from gcicorr.instrument import keywords
from gcicorr.io import cards
from gcicorr.io.product import FORMAT_KEY
from gcicorr.io.wcs import PRIMARY_WCS


@dataclass
class Planes:
    """The arrays and tables of one image, as stored. `sigma` and `layers` are in the unit of `data`."""

    data: np.ndarray
    sigma: np.ndarray | None = None
    mask: np.ndarray | None = None
    dq: np.ndarray | None = None
    psf: np.ndarray | None = None
    layers: dict[str, np.ndarray] = field(default_factory=dict)
    ancillary: dict[str, np.ndarray] = field(default_factory=dict)
    tables: dict[str, Table] = field(default_factory=dict)


def to_frame(planes: Planes, header: fits.Header, wcs: WCS | None) -> Frame:
    """Return a settled frame, in DN or `RADIANCE_UNIT` if its BUNIT can be converted to either.

    The flags of a gcicorr product are complete. Any other file's are added to those that `as_frame` finds.
    """
    complete = FORMAT_KEY in header
    kept = cards.without(header.cards, cards.STRUCTURAL)
    meta = cards.assemble(kept if wcs is None else cards.without(kept, PRIMARY_WCS))
    unit, factor = _conversion(str(header.get("BUNIT") or "").strip(), meta)
    source = Frame(_scaled(planes.data, factor), unit=unit, mask=planes.mask, psf=planes.psf)
    dq = planes.dq
    if dq is not None and dq.dtype.kind == "f":  # As xarray leaves it after `where`.
        dq = np.nan_to_num(dq, nan=int(DQ.DO_NOT_USE))
    if complete and dq is not None:
        source.flags = dq
    frame = as_frame(source)
    frame.wcs, frame.meta, frame.ancillary, frame.tables = wcs, meta, planes.ancillary, planes.tables
    frame.layers = {name: _scaled(layer, factor) for name, layer in planes.layers.items()}
    if planes.sigma is not None:
        sigma = _scaled(planes.sigma, factor)
        np.copyto(sigma, np.nan, where=frame.mask)
        frame.sigma = sigma
    if not complete and dq is not None:
        frame.flags = frame.dq | dq.astype(np.int16)
        frame.settle()
    return frame


def _conversion(stated: str, meta: fits.Header) -> tuple[u.UnitBase, float]:
    """Return the frame's unit and the factor to it, and bring the keywords that depend on it into line."""
    unit, factor = parse_unit(stated), 1.0
    if unit is None:
        meta[ORIGINAL_UNIT_KEY] = (stated, "BUNIT of the input")
        return u.dimensionless_unscaled, 1.0
    # Another instrument's image keeps a unit that is per steradian.
    if (to_radiance := radiance_factor(unit)) and ("CHANNEL" in meta or unit.is_equivalent(RADIANCE_UNIT)):
        unit, factor = RADIANCE_UNIT, to_radiance
    elif stated or "CHANNEL" in meta:
        with suppress(InputError):
            unit, factor = u.DN, keywords.to_dn(unit, meta)
    rescale_keywords(meta, factor)
    return unit, factor


def _scaled(array: np.ndarray, factor: float) -> np.ndarray:
    with np.errstate(over="ignore"):
        return (array if factor == 1 else array * factor).astype(np.float32, copy=False)
