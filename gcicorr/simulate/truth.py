"""What a simulated frame really holds."""

from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from gcicorr.core.errors import InputError
from gcicorr.geometry.clock import iso

STAR_COLUMNS = np.dtype([("x", float), ("y", float), ("peak_snr", float)])

_MAPS = ("exosphere", "iph", "oob", "noise", "ripple", "radius")
_OFFICIAL_MAPS = ("gain", "floor")
_MASKS = ("field", "moon")
_FLAW_MAPS = ("flat", "stripes", "outliers", "stray")
_FLAW_MASKS = ("hot", "dead", "tracks", "saturated")
_FLAW_CARDS = {"detector_angle": "DETANGLE", "ageing": "AGEING"}
_FLAW_PAIRS = {"detector_shift": ("DETDX", "DETDY"), "pointing_error": ("POINTDX", "POINTDY")}


@dataclass(frozen=True, eq=False)
class TrueFlaws:
    """The flaws of one frame, on its L1B pixels.

    Attributes
    ----------
    flat
        The smooth response, which is 1 on the optical axis.
    stripes, outliers, stray
        The DN added by column offsets and the step between the halves; by hot pixels, dead pixels and
        tracks; and by stray light.
    hot, dead, tracks
        The pixels that receive over a tenth of what the weakest such defect does to a detector pixel.
    saturated
        The pixels whose mean DN reach the saturation level.
    detector_angle, detector_shift
        Degrees from +x towards +y of the detector's rows, and the pixels (x, y) from the image's
        centre to the detector's.
    pointing_error
        Where a direction really falls, less where the WCS puts it: (x, y) in pixels.
    ageing
        The responsivity over that at the campaign's start.
    """

    flat: np.ndarray
    stripes: np.ndarray
    outliers: np.ndarray
    stray: np.ndarray
    hot: np.ndarray
    dead: np.ndarray
    tracks: np.ndarray
    saturated: np.ndarray
    detector_angle: float
    detector_shift: tuple[float, float]
    pointing_error: tuple[float, float]
    ageing: float

    @classmethod
    def from_hdus(cls, hdus: fits.HDUList) -> "TrueFlaws":
        """Return the flaws that an open truth file holds."""
        header = hdus["FLAT"].header
        parts: dict[str, Any] = {name: hdus[name].data.astype(np.float32) for name in _FLAW_MAPS}
        parts |= {name: hdus[name].data > 0 for name in _FLAW_MASKS}
        parts |= {name: header[key] for name, key in _FLAW_CARDS.items()}
        parts |= {name: (header[x], header[y]) for name, (x, y) in _FLAW_PAIRS.items()}
        return cls(**parts)

    def to_hdus(self) -> list[fits.ImageHDU]:
        """Return one FITS extension for each map. The first, ``FLAT``, has the numbers in its header."""
        hdus = [fits.ImageHDU(getattr(self, name), name=name) for name in _FLAW_MAPS]
        hdus[0].header.update({key: getattr(self, name) for name, key in _FLAW_CARDS.items()})
        for name, keys in _FLAW_PAIRS.items():
            hdus[0].header.update(zip(keys, getattr(self, name), strict=True))
        return hdus + [fits.ImageHDU(getattr(self, name).astype(np.uint8), name=name) for name in _FLAW_MASKS]


@dataclass(frozen=True, eq=False)
class Truth:
    """The unblurred parts of a frame, in photons/cm2/s of Lyman-alpha.

    For a filter that blocks Lyman-alpha, `oob` and `noise` are the radiance that gives the same DN in LyaN.

    Attributes
    ----------
    exosphere
        What a perfect L1C image would hold, `ripple` included.
    noise
        The photon and read noise of each pixel, before any resampling.
    radius
        The tangent radius in Earth radii.
    field, moon
        The pixels that receive light, and those that the Moon touches.
    stars
        The stars and planets on the image: ``x``, ``y``, and ``peak_snr``, the brightest pixel over the
        noise that it would have without them.
    flaws
        None if the campaign's section ``flaws`` switches nothing on.
    gain, floor
        Only for an imitation of the official L1C: the factor on the exosphere, and the added background.
    """

    channel: str
    filter: str
    start: datetime
    exosphere: np.ndarray
    iph: np.ndarray
    oob: np.ndarray
    noise: np.ndarray
    ripple: np.ndarray
    radius: np.ndarray
    field: np.ndarray
    moon: np.ndarray
    stars: np.ndarray
    flaws: TrueFlaws | None = None
    gain: np.ndarray | None = None
    floor: np.ndarray | None = None

    @classmethod
    def read(cls, path: str | Path) -> "Truth":
        """Read a truth file."""
        try:
            with fits.open(path, memmap=False) as hdus:
                header = hdus[0].header
                return cls(
                    channel=header["CHANNEL"],
                    filter=header.get("FILTER", "LyaN"),
                    start=datetime.fromisoformat(header["DATE-OBS"]).replace(tzinfo=UTC),
                    stars=np.array(hdus["STARS"].data).astype(STAR_COLUMNS),
                    flaws=TrueFlaws.from_hdus(hdus) if "FLAT" in hdus else None,
                    **{name: hdus[name].data.astype(np.float32) for name in _MAPS},
                    **{name: hdus[name].data.astype(np.float32) for name in _OFFICIAL_MAPS if name in hdus},
                    **{name: hdus[name].data > 0 for name in _MASKS},
                )
        except (OSError, KeyError, TypeError, ValueError) as error:
            raise InputError(f"{path}: not a readable truth file: {error}") from error

    def to_hdus(self) -> fits.HDUList:
        """Return the truth as FITS extensions."""
        cards = {
            "CHANNEL": self.channel,
            "FILTER": self.filter,
            "DATE-OBS": iso(self.start),
            "SIMULATE": True,
        }
        maps = [name for name in (*_MAPS, *_OFFICIAL_MAPS) if getattr(self, name) is not None]
        return fits.HDUList(
            [
                fits.PrimaryHDU(header=fits.Header(cards)),
                *(fits.ImageHDU(getattr(self, name), name=name) for name in maps),
                *(fits.ImageHDU(getattr(self, name).astype(np.uint8), name=name) for name in _MASKS),
                fits.BinTableHDU(self.stars, name="STARS"),
                *(self.flaws.to_hdus() if self.flaws else ()),
            ]
        )
