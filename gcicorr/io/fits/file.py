"""Opening FITS files, plain or compressed, with their faults turned into `InputError`."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import IO, Any

import numpy as np
from astropy.io import fits

from gcicorr.core.errors import GcicorrError, InputError, InputWarning, naming, warn
from gcicorr.core.shortcuts import COMMENTARY
from gcicorr.io import cards, limits
from gcicorr.io.quiet import quiet
from gcicorr.io.signatures import FITS_MAGIC, is_fits, open_unzipped

__all__ = [
    "is_fits",
    "is_image",
    "merged_header",
    "open_fits",
    "pixels",
    "plane_shape",
    "reference_type",
    "stated_type",
]

_HALF = 0.5001  # With room for the rounding of float32.


@contextmanager
def open_fits(path: Path, *, verify: bool = True) -> Iterator[fits.HDUList]:
    """Yield the HDUs of a file that is whole and within the limits. Use `pixels` to read an image.

    Parameters
    ----------
    verify
        Check any DATASUM and CHECKSUM, which means reading all the data.
    """
    with naming(path), quiet(), _explained(), open_unzipped(path) as file:
        if (start := file.read(len(FITS_MAGIC))) != FITS_MAGIC:
            raise InputError("it is not a FITS file" if start else "the file is empty")
        file.seek(0)
        with fits.open(file, memmap=False, do_not_scale_image_data=True, lazy_load_hdus=True) as hdus:
            for count, hdu in enumerate(hdus):
                limits.check_count(count, limits.MAX_EXTENSIONS, "extensions")
                if is_image(hdu):
                    limits.check_shape(hdu.shape)
                else:
                    limits.check_count(hdu.size, limits.MAX_TABLE_BYTES, "bytes in a table")
            _check_whole(file, hdus)
            if verify and any(_may_have_sums(hdu) for hdu in hdus):
                _check_sums(path)
            yield hdus


def is_image(hdu: Any) -> bool:
    """Say whether an HDU holds pixels."""
    kinds = fits.PrimaryHDU | fits.ImageHDU | fits.CompImageHDU
    return isinstance(hdu, kinds) and bool(hdu.shape) and all(hdu.shape)


def plane_shape(hdu: Any) -> tuple[int, ...]:
    """Return the shape of an image, without leading axes of length 1."""
    shape = tuple(hdu.shape)
    while len(shape) > 2 and shape[0] == 1:
        shape = shape[1:]
    return shape


def pixels(hdu: Any, *, restore_zeros: bool = True) -> np.ndarray:
    """Return the values of an image in native byte order, scaled, with NaN for BLANK. Call it only once.

    Scaling and lossy compression round the zeros outside the field like any other value. With
    `restore_zeros`, whatever lies within half a step of zero becomes zero again.
    """
    stored = hdu.data.reshape(plane_shape(hdu))
    if not stored.dtype.isnative:
        stored = stored.byteswap(inplace=stored.flags.writeable).view(stored.dtype.newbyteorder("="))
    integer = stored.dtype.kind in "iu"
    scale, zero = hdu.header.get("BSCALE", 1), hdu.header.get("BZERO", 0)
    blank = hdu.header.get("BLANK") if integer else None
    step = abs(scale) if integer else _quantum(hdu)
    if scale == 1 and zero == 0 and blank is None and (integer or step is None):
        return stored
    values = stored * np.float64(scale) + zero
    if step is not None and restore_zeros:
        values[np.abs(values) <= step * _HALF] = 0
    if blank is not None:
        values[stored == blank] = np.nan
    return values


def _quantum(hdu: Any) -> np.ndarray | None:
    """Return the step to which tile compression rounded each pixel, or None if it lost nothing."""
    if not isinstance(hdu, fits.CompImageHDU) or "ZSCALE" not in (tiles := hdu.compressed_data).names:
        return None
    quantised = [len(data) > 0 for data in tiles["COMPRESSED_DATA"]]
    indices = [np.arange(size) // tile for size, tile in zip(hdu.shape, hdu.tile_shape, strict=True)]
    steps = np.where(quantised, tiles["ZSCALE"], 0.0).reshape([index[-1] + 1 for index in indices])
    return steps[np.ix_(*indices)].reshape(plane_shape(hdu))


def merged_header(hdus: fits.HDUList, hdu: Any) -> fits.Header:
    """Return the keywords of an HDU, with those of the primary header that it does not have itself."""
    own = list(hdu.header.cards)
    if hdu is hdus[0]:
        return cards.assemble(cards.mended(own))
    taken = set(hdu.header) - set(COMMENTARY)
    inherited = [card for card in hdus[0].header.cards if card.keyword not in taken]
    return cards.assemble(cards.mended(inherited + own))


def reference_type(hdus: fits.HDUList) -> str | None:
    """Return REFTYPE in lower case, from the primary header or the first extension."""
    stated = (str(hdu.header.get("REFTYPE") or "").strip().lower() for hdu in islice(hdus, 2))
    return next(filter(None, stated), None)


def stated_type(path: Path) -> str | None:
    """Return the REFTYPE of any file, even a truncated one, or None."""
    if not is_fits(path):
        return None
    with suppress(InputError), quiet(), _explained(), open_unzipped(path) as file, fits.open(file) as hdus:
        return reference_type(hdus)
    return None


def _check_whole(file: IO[bytes], hdus: fits.HDUList) -> None:
    """Refuse a file that ends inside its last HDU, or inside the header of a further one."""
    last = hdus[-1]
    if not hasattr(last, "fileinfo"):
        raise InputError("the file is truncated or damaged: a header cannot be read")
    place = last.fileinfo() or last._bintable.fileinfo()  # Astropy 7.0 gives None for a compressed image.
    end = place["datLoc"] + place["datSpan"]
    file.seek(end)
    following = file.read(8)
    size = file.seek(0, os.SEEK_END)
    needed = end if isinstance(last, fits.CompImageHDU) else place["datLoc"] + last.size
    if size < needed:
        raise InputError(f"the file is truncated: it has {size:,} bytes of {end:,}")
    if following and b"XTENSION".startswith(following):
        raise InputError("the file is truncated or damaged in the header of an extension")


def _may_have_sums(hdu: Any) -> bool:
    """Say whether to look for checksums. Astropy hides those of a compressed image."""
    return isinstance(hdu, fits.CompImageHDU) or "DATASUM" in hdu.header or "CHECKSUM" in hdu.header


def _check_sums(path: Path) -> None:
    """Warn of each HDU that fails its checksum.

    It is no refusal, since `fits.writeto` and `CCDData.write` keep the old sums of an image that was edited.
    """
    with open_unzipped(path) as file, fits.open(file, memmap=False, disable_image_compression=True) as hdus:
        for number, hdu in enumerate(hdus):
            failed = (
                "DATASUM" if hdu.verify_datasum() == 0 else "CHECKSUM" if hdu.verify_checksum() == 0 else ""
            )
            if failed:
                cause = "the file is damaged, or was edited after that was computed"
                warn(InputWarning(f"{path}: HDU {number} does not match its {failed}: {cause}"))


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except (GcicorrError, MemoryError, Warning):
        raise
    except Exception as error:  # astropy and its codecs raise many types for a damaged file
        if isinstance(error, OSError) and error.strerror:
            raise InputError(f"the file cannot be read: {error.strerror}") from error
        cause = " ".join(str(error).split()).partition(". ")[0]
        raise InputError(f"the file is truncated or damaged ({cause})") from error
