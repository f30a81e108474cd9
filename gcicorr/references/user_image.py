"""What the references share that a user supplies as one image on the frames' grid."""

from pathlib import Path
from typing import Any, ClassVar, Self

from astropy.io import fits
from astropy.nddata import NDData
from numpy.typing import ArrayLike

from gcicorr.core.errors import InputError
from gcicorr.core.frame import as_header
from gcicorr.io.fits.file import is_image, reference_type, stated_type
from gcicorr.references.base import Reference


class UserImage(Reference):
    """A reference that is an array, with a header that says which images it is for."""

    _title: ClassVar[str]
    """What messages call it."""

    _spellings: ClassVar[tuple[str, ...]]
    """What REFTYPE may say, without spaces, hyphens and underscores."""

    @classmethod
    def recognises(cls, path: Path) -> bool:
        """Say whether the file is FITS, with a REFTYPE that names this kind."""
        return cls._is_named(stated_type(path) or "")

    @classmethod
    def from_object(cls, value: Any) -> Self:
        """Make the reference from an array, a CCDData or an image HDU."""
        if isinstance(value, NDData):
            return cls._described(value.data, as_header(value.meta))
        if isinstance(value, fits.PrimaryHDU | fits.ImageHDU):
            return cls._described(value.data, value.header)
        if hasattr(value, "__array__"):
            return cls._described(value, fits.Header())
        return super().from_object(value)

    @classmethod
    def _described(cls, values: ArrayLike, header: fits.Header) -> Self:
        raise NotImplementedError

    @classmethod
    def _first_image(cls, hdus: fits.HDUList) -> Any:
        """Return a file's first image HDU, unless the file calls itself something else."""
        if (stated := reference_type(hdus)) and not cls._is_named(stated):
            raise InputError(f"its REFTYPE is '{stated}', so it is not a {cls._title}")
        if (hdu := next(filter(is_image, hdus), None)) is None:
            raise InputError(f"the file has no image; a {cls._title} is an image on the frames' grid")
        return hdu

    @classmethod
    def _is_named(cls, reftype: str) -> bool:
        return "".join(filter(str.isalnum, reftype)) in cls._spellings

    def _require_shape(self, shape: tuple[int, ...], image: NDData, remedy: str) -> None:
        if shape != image.data.shape:
            own, other = (" x ".join(map(str, each[::-1])) for each in (shape, image.data.shape))
            raise InputError(f"the {self._title} has {own} pixels and the image {other}: {remedy}")
