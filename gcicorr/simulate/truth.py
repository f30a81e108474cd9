"""What a simulated frame really holds."""

from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from astropy.io import fits

from gcicorr.core.errors import InputError
from gcicorr.geometry.clock import iso

STAR_COLUMNS = np.dtype([("x", float), ("y", float), ("peak_snr", float)])

_MAPS = ("exosphere", "iph", "oob", "noise", "ripple", "radius")
_MASKS = ("field", "moon")


@dataclass(frozen=True, eq=False)
class Truth:
    """The unblurred parts of a frame, in photons/cm2/s of Lyman-alpha.

    For a filter that blocks Lyman-alpha, `oob` and `noise` are the radiance that gives the same DN in LyaN.

    Attributes
    ----------
    exosphere
        What a perfect L1C image would hold, `ripple` included.
    noise
        The standard deviation of each L1B pixel.
    radius
        The tangent radius in Earth radii.
    field, moon
        The pixels that receive light, and those that the Moon touches.
    stars
        The stars and planets on the raster: ``x``, ``y``, and ``peak_snr``, the brightest pixel over the
        noise that it would have without them.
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
                    **{name: hdus[name].data.astype(np.float32) for name in _MAPS},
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
        return fits.HDUList(
            [
                fits.PrimaryHDU(header=fits.Header(cards)),
                *(fits.ImageHDU(getattr(self, name), name=name) for name in _MAPS),
                *(fits.ImageHDU(getattr(self, name).astype(np.uint8), name=name) for name in _MASKS),
                fits.BinTableHDU(self.stars, name="STARS"),
            ]
        )
