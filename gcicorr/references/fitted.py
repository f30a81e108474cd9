"""What the references that calibrations make have in common: a versioned FITS file."""

from collections.abc import Iterable, Mapping
from datetime import datetime
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
from astropy.io import fits

from gcicorr._version import __version__
from gcicorr.core.errors import InputError
from gcicorr.geometry import dates
from gcicorr.instrument import keywords
from gcicorr.io.atomic import atomic_path
from gcicorr.io.fits.file import open_fits, reference_type, stated_type
from gcicorr.io.product import FORMAT_KEY
from gcicorr.references.base import Reference


class FittedReference(Reference):
    """A reference in a FITS file whose REFTYPE is its kind.

    Attributes
    ----------
    format_version
        The GCIFMT that it writes, and the newest that it reads.
    """

    format_version: ClassVar[int] = 1

    @classmethod
    def recognises(cls, path: Path) -> bool:
        return stated_type(path) == cls.kind

    @classmethod
    def read(cls, path: Path) -> Self:
        with open_fits(path) as hdus:
            if reference_type(hdus) != cls.kind:
                raise InputError(f"it is not a reference of kind {cls.kind}: its REFTYPE does not say so")
            cls._check_format(hdus[0].header.get(FORMAT_KEY))
            reference = cls.from_hdus(hdus)
            reference.standin = keywords.is_set(hdus[0].header.get("STANDIN"))
            return reference

    def write(self, path: Path) -> None:
        hdus = fits.HDUList(list(self.to_hdus()))
        stamps = {
            "REFTYPE": self.kind,
            FORMAT_KEY: self.format_version,
            "GCIVERS": __version__,
            "STANDIN": self.standin,
        }
        hdus[0].header.update(stamps)
        with atomic_path(Path(path)) as partial:
            hdus.writeto(partial)

    @classmethod
    def from_hdus(cls, hdus: fits.HDUList) -> Self:
        """Make the reference from its file's HDUs."""
        raise NotImplementedError

    def to_hdus(self) -> Iterable[Any]:
        """Return the HDUs of its file, the primary first."""
        raise NotImplementedError

    @classmethod
    def _check_format(cls, version: object) -> None:
        if version is not None and not (str(version).isdigit() and int(str(version)) <= cls.format_version):
            raise InputError(
                f"this {cls.kind} reference has format {version} ({FORMAT_KEY}), and this gcicorr reads "
                f"formats up to {cls.format_version}; upgrade gcicorr"
            )


def use_after(header: fits.Header) -> datetime | None:
    """Return the date from which a user's file holds, if it states one."""
    try:
        return dates.parse(str(header["USEAFTER"])) if header.get("USEAFTER") else None
    except InputError as error:
        raise InputError(f"USEAFTER = {error}") from None


def native(array: np.ndarray) -> np.ndarray:
    """Return a read-only copy in this machine's byte order."""
    copy = np.array(array, array.dtype.newbyteorder("="))
    copy.flags.writeable = False
    return copy


def table_hdu(name: str, columns: Mapping[str, np.ndarray]) -> fits.BinTableHDU:
    """Return a table of these columns."""
    layout = [(key, values.dtype, values.shape[1:]) for key, values in columns.items()]
    rows = np.zeros(len(next(iter(columns.values()))), layout)
    for key, values in columns.items():
        rows[key] = values
    return fits.BinTableHDU(rows, name=name)


def table_columns(hdu: fits.BinTableHDU) -> dict[str, np.ndarray]:
    """Undo `table_hdu`."""
    columns = {name: hdu.data[name] for name in hdu.columns.names}
    return {
        name: np.array(values.tolist(), str) if values.dtype.kind in "SU" else native(values)
        for name, values in columns.items()
    }
