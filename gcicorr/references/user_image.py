"""What the references share that a user supplies as one image on the frames' grid."""

from collections.abc import Collection
from typing import Any, Self

from astropy.io import fits
from astropy.nddata import NDData
from numpy.typing import ArrayLike

from gcicorr.core.frame import as_header
from gcicorr.references.base import Reference


class UserImage(Reference):
    """A reference that is an array, with a header that says which images it is for."""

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


def is_one_of(reftype: str, spellings: Collection[str]) -> bool:
    """Say whether a REFTYPE is one of these, apart from spaces, hyphens and underscores."""
    return "".join(filter(str.isalnum, reftype)) in spellings
