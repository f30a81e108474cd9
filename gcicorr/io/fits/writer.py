"""Frames to FITS files. The layout is fixed, so the bytes are written directly, which is faster."""

import gzip
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, cast

import numpy as np
from astropy.io import fits

from gcicorr.core.errors import InputError
from gcicorr.core.frame import DQ, Frame, header_text
from gcicorr.core.units import unit_text
from gcicorr.io import cards
from gcicorr.io.atomic import atomic_path
from gcicorr.io.fits.reader import COMPANIONS
from gcicorr.io.product import describe_layer, product_header
from gcicorr.io.quiet import quiet

_BLOCK = 2880
_BITPIX = {"u1": 8, ">i2": 16, ">f4": -32}
_ROWS_AT_ONCE = 64


def write_fits(frame: Frame, path: Path) -> None:
    """Write a frame with its MASK, UNCERT, DQ and layers. An existing file is replaced, atomically.

    A name that ends in ``.gz`` gives a compressed file.
    """
    _check_layers(frame)
    unit = fits.Card("BUNIT", unit_text(frame.unit))
    mask = ~np.isfinite(frame.data) if frame.mask is None else frame.mask
    with quiet():
        primary = cards.to_text([unit, *product_header(frame).cards])
    with _opened(Path(path)) as file:
        _write_hdu(file, frame.data, ">f4", primary, primary=True)
        _write_hdu(file, mask, "u1", _extension("MASK", "Non-zero where the pixel must not be used"))
        if frame.sigma is not None:
            kind = fits.Card("UTYPE", "StdDevUncertainty")
            _write_hdu(file, frame.sigma, ">f4", _extension("UNCERT", "1-sigma random error", [unit, kind]))
        bits = [fits.Card(f"DQ{bit.value}", bit.name, f"Meaning of the value {bit.value}") for bit in DQ]
        _write_hdu(file, frame.dq, ">i2", _extension("DQ", "Data quality: a sum of the values below", bits))
        for name, layer in frame.layers.items():
            _write_hdu(file, layer, ">f4", _extension(name, describe_layer(name), [unit]))


@contextmanager
def _opened(path: Path) -> Iterator[IO[bytes]]:
    with atomic_path(path) as partial, partial.open("wb") as file:
        if path.suffix.lower() != ".gz":
            yield file
            return
        with gzip.GzipFile("", "wb", 1, file, mtime=0) as zipped:
            yield cast(IO[bytes], zipped)


def _check_layers(frame: Frame) -> None:
    for name, layer in frame.layers.items():
        if name.upper() in ("", "PRIMARY", *COMPANIONS) or name != header_text(name):
            raise InputError(f"a layer cannot be named {name!r}")
        if layer.shape != frame.shape:
            raise InputError(f"the {name} layer has shape {layer.shape}, and the image {frame.shape}")


def _extension(name: str, meaning: str, more: Iterable[fits.Card] = ()) -> str:
    return cards.to_text([fits.Card("EXTNAME", name), fits.Card("COMMENT", meaning), *more])


def _write_hdu(
    file: IO[bytes], array: np.ndarray, dtype: str, keywords: str, *, primary: bool = False
) -> None:
    rows, cols = array.shape
    axes = {"BITPIX": _BITPIX[dtype], "NAXIS": 2, "NAXIS1": cols, "NAXIS2": rows}
    if primary:
        opening, layout = f"SIMPLE  = {'T':>20}", {**axes, "EXTEND": "T"}
    else:
        opening, layout = "XTENSION= 'IMAGE   '", {**axes, "PCOUNT": 0, "GCOUNT": 1}
    lines = [opening, *(f"{key:8}= {value:>20}" for key, value in layout.items())]
    text = "".join(line.ljust(80) for line in lines) + keywords + "END"
    file.write(text.encode("ascii") + b" " * (-len(text) % _BLOCK))
    for start in range(0, rows, _ROWS_AT_ONCE):
        file.write(array[start : start + _ROWS_AT_ONCE].astype(dtype, order="C").data)
    file.write(bytes(-file.tell() % _BLOCK))
