"""What a reader of image files provides."""

from pathlib import Path
from typing import ClassVar

from astropy.io import fits
from astropy.nddata import CCDData


class Reader:
    """A format of image file. Subclass it, and register it with the ``gcicorr_readers`` hook.

    A reader raises `InputError` with the cause for a file that it recognises and cannot read.

    Attributes
    ----------
    name
        The format's name. Products of a format other than ``netcdf`` are FITS by default.
    suffixes
        The endings, in lower case, of the files to take from a folder.
    """

    name: ClassVar[str]
    suffixes: ClassVar[tuple[str, ...]] = ()

    def recognises(self, path: Path) -> bool:
        """Say whether the file is of this format."""
        return path.name.lower().endswith(self.suffixes)

    def read(self, path: Path, index: int) -> CCDData:
        """Return one image, with the L1B keywords in its header."""
        raise NotImplementedError

    def headers(self, path: Path) -> list[fits.Header | Exception]:
        """Return, for each image, its header with NAXIS1, NAXIS2 and the WCS, or the error that it has.

        The default suits a file of one image. Override it to list images without reading their pixels.
        """
        return [self.read(path, 0).to_hdu()[0].header]
