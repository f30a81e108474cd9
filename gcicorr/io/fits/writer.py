"""Frames to FITS files."""

import gzip
import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, cast

import numpy as np
from astropy.io import fits

from gcicorr.core import extensions
from gcicorr.core.extensions import Extension
from gcicorr.core.frame import Frame
from gcicorr.core.shortcuts import new_card
from gcicorr.core.units import unit_text
from gcicorr.io import cards
from gcicorr.io.atomic import atomic_path
from gcicorr.io.fits.compressed import IMAGE_NAME, compressed_hdus
from gcicorr.io.product import FORMAT_VERSION, product_header
from gcicorr.io.quiet import quiet

_BLOCK = 2880
_TABLE_FORMS = {"b1": "L", "u1": "B", "i2": "I", "i4": "J", "i8": "K", "f4": "E", "f8": "D"}
_ROWS_AT_ONCE = 64  # Swapping the bytes of this many stays in the processor's cache.


def write_fits(frame: Frame, path: Path, *, compress: bool = False) -> None:
    """Write a frame with its MASK, UNCERT, DQ, layers and tables. An existing file is replaced, atomically.

    Parameters
    ----------
    path
        If it ends in ``.gz``, the whole file goes through gzip.
    compress
        Round the values to far below the noise, and tile-compress them. The image is then in extension SCI.
    """
    unit = new_card("BUNIT", unit_text(frame.unit))
    image = frame.data.astype(np.float32, copy=False)
    with quiet():
        references, tables = extensions.distortion_extensions(frame.wcs)
        header = product_header(frame, FORMAT_VERSION if compress else extensions.PLAIN_FORMAT)
        keywords = [unit, *header.cards, *references]
        placing = extensions.placing_cards(keywords)
        planes, others = list(_planes(frame, unit)), [*_others(frame), *tables]
        with _opened(Path(path)) as file:
            _write_hdu(file, None if compress else image, cards.to_text(keywords), primary=True)
            if compress:
                science = Extension(IMAGE_NAME, image, [unit])
                file.write(_compressed(frame, [each.adding(placing) for each in (science, *planes)]))
            for parts, shared in (([] if compress else planes, cards.to_text(placing)), (others, "")):
                for name, data, about in parts:
                    _write_hdu(file, data, cards.to_text([new_card("EXTNAME", name), *about]) + shared)


def _planes(frame: Frame, unit: fits.Card) -> Iterator[Extension]:
    mask = ~np.isfinite(frame.data) if frame.mask is None else frame.mask
    meaning = new_card("COMMENT", "Non-zero where the pixel must not be used")
    yield Extension("MASK", mask.view(np.uint8), [meaning])
    if (sigma := frame.sigma) is not None:
        about = [new_card("COMMENT", "1-sigma random error"), unit, new_card("UTYPE", "StdDevUncertainty")]
        yield Extension("UNCERT", sigma.astype(np.float32, copy=False), about)
    yield extensions.flag_extension(frame.dq)
    yield from extensions.layer_extensions(frame.layers, frame.shape, frame.unit)
    yield from extensions.ancillary_extensions(frame.ancillary, frame.shape)


def _others(frame: Frame) -> Iterator[Extension]:
    if frame.psf is not None:
        yield Extension(extensions.PSF_EXTENSION, np.asarray(frame.psf, float), [])
    yield from extensions.table_extensions(frame.tables, frame.layers)


def _compressed(frame: Frame, parts: list[Extension]) -> bytes:
    """Return the extensions of a compressed product, as astropy writes them."""
    buffer = io.BytesIO()
    fits.HDUList([fits.PrimaryHDU(), *compressed_hdus(frame, parts[0], parts[1:])]).writeto(buffer)
    return buffer.getvalue()[_BLOCK:]


@contextmanager
def _opened(path: Path) -> Iterator[IO[bytes]]:
    with atomic_path(path) as partial, partial.open("wb") as file:
        if path.suffix.lower() != ".gz":
            yield file
            return
        with gzip.GzipFile("", "wb", 1, file, mtime=0) as zipped:
            yield cast(IO[bytes], zipped)


def _write_hdu(file: IO[bytes], array: np.ndarray | None, body: str, *, primary: bool = False) -> None:
    """Write one HDU, whose cards are in `body`. Astropy's writer takes 17 ms more: 7% of a WFI frame."""
    array = np.empty((0,), np.uint8) if array is None else array
    is_table, sizes = array.dtype.names is not None, array.shape[::-1] if array.size else ()
    bits = 8 * array.itemsize * (-1 if array.dtype.kind == "f" else 1)
    bits, sizes = (8, (array.itemsize, len(array))) if is_table else (bits, sizes)
    axes = {"BITPIX": bits, "NAXIS": len(sizes)} | {f"NAXIS{n}": size for n, size in enumerate(sizes, 1)}
    if primary:
        opening, layout = f"SIMPLE  = {'T':>20}", {**axes, "EXTEND": "T"}
    else:
        opening = "XTENSION= 'BINTABLE'" if is_table else "XTENSION= 'IMAGE   '"
        layout = {**axes, "PCOUNT": 0, "GCOUNT": 1}
    if is_table:
        body, array = cards.to_text(_column_cards(array.dtype)) + body, _with_letters(array)
    lines = [opening, *(f"{key:8}= {value:>20}" for key, value in layout.items())]
    if "CONTINUE" in body:
        lines.append("LONGSTRN= 'OGIP 1.0'           / Long strings go on in CONTINUE cards")
    text = "".join(line.ljust(80) for line in lines) + body + "END"
    file.write(text.encode("ascii") + b" " * (-len(text) % _BLOCK))
    for start in range(0, len(array), _ROWS_AT_ONCE):
        file.write(array[start : start + _ROWS_AT_ONCE].astype(array.dtype.newbyteorder(">"), order="C").data)
    file.write(bytes(-file.tell() % _BLOCK))


def _column_cards(record: np.dtype) -> Iterator[fits.Card]:
    names = record.names or ()
    yield new_card("TFIELDS", len(names))
    for number, name in enumerate(names, 1):
        yield new_card(f"TTYPE{number}", name)
        yield new_card(f"TFORM{number}", _TABLE_FORMS.get(record[name].str[1:], f"{record[name].itemsize}A"))


def _with_letters(records: np.ndarray) -> np.ndarray:
    """Return a table's records with T or F in the byte of each logical."""
    names = records.dtype.names or ()
    columns = [
        np.where(each, b"T", b"F") if each.dtype == bool else each for each in map(records.__getitem__, names)
    ]
    layout = [(name, each.dtype) for name, each in zip(names, columns, strict=True)]
    return np.rec.fromarrays(columns, dtype=layout) if names else records
