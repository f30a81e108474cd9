"""Frames to FITS files."""

import gzip
import io
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, cast

import numpy as np
from astropy.io import fits

from gcicorr.core import extensions
from gcicorr.core.extensions import Extension
from gcicorr.core.frame import Frame
from gcicorr.core.units import unit_text
from gcicorr.io import cards
from gcicorr.io.atomic import atomic_path
from gcicorr.io.fits.compressed import IMAGE_NAME, compressed_hdus
from gcicorr.io.product import FORMAT_VERSION, product_header
from gcicorr.io.quiet import quiet

_BLOCK = 2880
_ROWS_AT_ONCE = 64  # Swapping the bytes of this many stays in the processor's cache.


def write_fits(frame: Frame, path: Path, *, compress: bool = False) -> None:
    """Write a frame with its MASK, UNCERT, DQ and layers. An existing file is replaced, atomically.

    Parameters
    ----------
    path
        If it ends in ``.gz``, the whole file goes through gzip.
    compress
        Round the values to far below the noise, and tile-compress them. The image is then in extension SCI.
    """
    unit = fits.Card("BUNIT", unit_text(frame.unit))
    image = frame.data.astype(np.float32, copy=False)
    with quiet():
        references, tables = extensions.distortion_extensions(frame.wcs)
        header = product_header(frame, FORMAT_VERSION if compress else extensions.PLAIN_FORMAT)
        keywords, others = [unit, *header.cards, *references], [*_extensions(frame, unit), *tables]
        packed = _compressed(frame, Extension(IMAGE_NAME, image, keywords), others) if compress else b""
        with _opened(Path(path)) as file:
            _write_hdu(file, None if compress else image, keywords, primary=True)
            file.write(packed)
            for name, data, about in () if compress else others:
                _write_hdu(file, data, [fits.Card("EXTNAME", name), *about])


def _extensions(frame: Frame, unit: fits.Card) -> Iterator[Extension]:
    mask = ~np.isfinite(frame.data) if frame.mask is None else frame.mask
    meaning = fits.Card("COMMENT", "Non-zero where the pixel must not be used")
    yield Extension("MASK", mask.view(np.uint8), [meaning])
    if (sigma := frame.sigma) is not None:
        about = [fits.Card("COMMENT", "1-sigma random error"), unit, fits.Card("UTYPE", "StdDevUncertainty")]
        yield Extension("UNCERT", sigma.astype(np.float32, copy=False), about)
    yield extensions.flag_extension(frame.dq)
    yield from extensions.layer_extensions(frame.layers, frame.shape, frame.unit)
    yield from extensions.ancillary_extensions(frame.ancillary, frame.shape)
    if frame.psf is not None:
        yield Extension(extensions.PSF_EXTENSION, np.asarray(frame.psf, float), [])


def _compressed(frame: Frame, image: Extension, others: list[Extension]) -> bytes:
    """Return the extensions of a compressed product, as astropy writes them."""
    buffer = io.BytesIO()
    image = image._replace(cards=[card for card in image.cards if card.keyword == "BUNIT"])
    fits.HDUList([fits.PrimaryHDU(), *compressed_hdus(frame, image, others)]).writeto(buffer)
    return buffer.getvalue()[_BLOCK:]


@contextmanager
def _opened(path: Path) -> Iterator[IO[bytes]]:
    with atomic_path(path) as partial, partial.open("wb") as file:
        if path.suffix.lower() != ".gz":
            yield file
            return
        with gzip.GzipFile("", "wb", 1, file, mtime=0) as zipped:
            yield cast(IO[bytes], zipped)


def _write_hdu(
    file: IO[bytes], array: np.ndarray | None, keywords: Iterable[fits.Card], *, primary: bool = False
) -> None:
    """Write one HDU. Astropy's `HDUList.writeto` takes 17 ms more, which is 7% of a WFI frame's time."""
    array = np.empty((0,), np.uint8) if array is None else array
    sizes = array.shape[::-1] if array.size else ()
    axes = {"BITPIX": 8 * array.itemsize * (-1 if array.dtype.kind == "f" else 1), "NAXIS": len(sizes)}
    axes |= {f"NAXIS{axis}": size for axis, size in enumerate(sizes, start=1)}
    if primary:
        opening, layout = f"SIMPLE  = {'T':>20}", {**axes, "EXTEND": "T"}
    else:
        opening, layout = "XTENSION= 'IMAGE   '", {**axes, "PCOUNT": 0, "GCOUNT": 1}
    lines = [opening, *(f"{key:8}= {value:>20}" for key, value in layout.items())]
    body = cards.to_text(keywords)
    if any(line.startswith("CONTINUE") for line in cards.lines(body)):
        lines.append("LONGSTRN= 'OGIP 1.0'           / Long strings go on in CONTINUE cards")
    text = "".join(line.ljust(80) for line in lines) + body + "END"
    file.write(text.encode("ascii") + b" " * (-len(text) % _BLOCK))
    for start in range(0, len(array), _ROWS_AT_ONCE):
        file.write(array[start : start + _ROWS_AT_ONCE].astype(array.dtype.newbyteorder(">"), order="C").data)
    file.write(bytes(-file.tell() % _BLOCK))
