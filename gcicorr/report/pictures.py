"""Small pictures of one frame. They skip matplotlib's figures, since a month has two thousand frames."""

import base64
import io
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.colors import Colormap, LogNorm, Normalize, to_rgb
from PIL import Image

from gcicorr.core.frame import DQ, PHOTONS_PER_RAYLEIGH, Frame
from gcicorr.geometry.view import View
from gcicorr.report import style
from gcicorr.report.upright import Upright

_BUDGET = 2000 * 96**2
"""The cells that all frames share in each kind of picture, which bounds the size of the page."""

_SIZES = (48, 384)
_LIMB_REACH = 2.0


@dataclass(frozen=True, slots=True)
class Picture:
    """One panel of the frame viewer.

    Attributes
    ----------
    reach
        The Earth radii from the middle to each side.
    colours, ticks
        The name of the colour map, and for each label on its bar, the place from 0 to 1 and the Rayleigh.
    """

    title: str
    source: str
    reach: float
    colours: str = "flags"
    ticks: tuple[tuple[float, float], ...] = ()


def picture_size(frames: int) -> int:
    """Return the cells on a side of each picture, for a page of so many frames."""
    return int(np.clip((_BUDGET / max(frames, 1)) ** 0.5, *_SIZES))


def pictures_of(frame: Frame, view: View, original: np.ndarray | None, size: int) -> list[Picture]:
    """Return a frame before and after, its flags, and its layers.

    Parameters
    ----------
    original
        The L1B image in the frame's unit. Without it, the layers are added back.
    """
    grid = Upright(view, size=size)
    after = grid.values(frame.data) / PHOTONS_PER_RAYLEIGH
    layers = {name: grid.values(layer) / PHOTONS_PER_RAYLEIGH for name, layer in frame.layers.items()}
    images = {"After: L1C": after}
    if original is not None:
        images = {"Before: L1B": grid.values(original) / PHOTONS_PER_RAYLEIGH} | images
    elif layers:
        images = {f"Before: L1C + {' + '.join(layers)}": sum(layers.values(), after)} | images
    scale, flags = style.log_scale(after), grid.flags(frame.dq)
    found = [
        _coloured(title, values, grid, style.RADIANCE_COLOURS, scale) for title, values in images.items()
    ]
    found.append(Picture("Masks", _flag_image(flags), grid.reach))
    for name, values in layers.items():
        own, shown = grid, np.where(flags & DQ.OUTSIDE_FIELD, np.nan, values)
        if name == "OOB":
            own = Upright(view, _LIMB_REACH, size)
            shown = own.values(frame.layers[name]) / PHOTONS_PER_RAYLEIGH
        found.append(_coloured(f"{name} removed", shown, own, style.LAYER_COLOURS, style.linear_scale(shown)))
    return found


def data_uri(image: Image.Image, kind: str, **options: Any) -> str:
    """Return an image as the source of an HTML element."""
    file = io.BytesIO()
    image.save(file, kind, **options)
    return f"data:image/{kind};base64,{base64.b64encode(file.getvalue()).decode()}"


def _coloured(title: str, values: np.ndarray, grid: Upright, colours: Colormap, scale: Normalize) -> Picture:
    shares = np.where(np.isfinite(values), scale(np.nan_to_num(values)), np.nan)
    image = Image.fromarray(colours(shares[::-1], bytes=True)[..., :3])
    return Picture(
        title, data_uri(image, "webp", quality=85, method=2), grid.reach, colours.name, _ticks(scale)
    )


def _ticks(scale: Normalize) -> tuple[tuple[float, float], ...]:
    marks = np.asarray(scale.inverse(np.linspace(0, 1, 3)))
    if isinstance(scale, LogNorm):
        low, _, high = np.log10(marks).round(2)
        marks = 10 ** np.arange(np.ceil(low), np.floor(high) + 1, 1 if high - low < 3 else 2)
    return tuple((round(float(scale(mark)), 3), float(f"{mark:.6g}")) for mark in marks)


def _flag_image(flags: np.ndarray) -> str:
    image = Image.fromarray(style.flag_classes(flags[::-1]))
    image.putpalette(
        [round(255 * part) for _, colour in style.FLAG_COLOURS.values() for part in to_rgb(colour)]
    )
    return data_uri(image, "png")
