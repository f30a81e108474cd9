"""The views of one frame, as numbers that the page's script colours and reads out."""

import base64
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from gcicorr.core.frame import DQ, Frame
from gcicorr.instrument.observation import view_of
from gcicorr.report import style
from gcicorr.report.nearby import Nearby
from gcicorr.report.ratios import RATIO_SIZE, excess
from gcicorr.report.survey import Place
from gcicorr.report.upright import Upright

MOST_FRAMES = 200
"""The frames that get pictures. With `_BUDGET`, this bounds the size of the page."""

INPUT_TITLES = {"L1B": "Before: the L1B image", "L1C": "Before refining"}
BLANK_CODE = -(2**15)

_BUDGET = MOST_FRAMES * 240**2
"""The cells that all frames share in each kind of picture."""

_LARGEST = 512
_LIMB_REACH = 2.0
"""The Earth radii to each side of the picture of the airglow, which lies close to the limb."""

_CODINGS = {"radiance": (10.0, 0.002), "coarse": (10.0, 0.01), "percent": (5.0, 0.02), "classes": (0.0, 0.0)}
"""The `Picture.knee` and `Picture.step` of each kind of value: a radiance is kept to 0.1%, or 0.01 R."""


@dataclass(frozen=True, slots=True)
class Picture:
    """One view of a frame, on an upright raster.

    Attributes
    ----------
    key, title
        What the view is called in the script, and on the page.
    reach, size
        The Earth radii from the middle to each side, and the cells on a side.
    codes, knee, step
        Each cell holds ``knee * sinh(step * code)``, or the code itself if `step` is 0. See `pack`.
    low, high
        The range of nearly all its values, for the colour scale.
    """

    key: str
    title: str
    reach: float
    size: int
    codes: str
    knee: float
    step: float
    low: float
    high: float


@dataclass(frozen=True)
class PictureTask:
    """Draw one frame. It runs on any worker.

    Attributes
    ----------
    quiet
        The quiet day as an upright image at this frame's solar flux, if there is one to compare with.
    """

    place: Place
    channel: str
    reach: float
    size: int
    quiet: np.ndarray | None
    nearby: Nearby

    def run(self) -> list[Picture]:
        """Return the frame after and before, over its mean and the quiet day, its masks, and its layers."""
        frame = self.place.read()
        view = view_of(frame)
        grid, coarse = (Upright(view, self.reach, size) for size in (self.size, min(self.size, RATIO_SIZE)))
        values = coarse.values(frame.data)
        ratios = {"mean": ("Over its radial mean", excess(values, coarse, self.channel))}
        if self.quiet is not None:
            ratios["quiet"] = ("Over the quiet day", excess(values, coarse, self.channel, self.quiet))
        return [
            _picture("radiance", "Radiance", grid.values(frame.data), grid, "radiance"),
            *(_picture(key, title, ratio, coarse, "percent") for key, (title, ratio) in ratios.items()),
            *self._before(frame, grid),
            _picture("masks", "Masks", style.flag_classes(grid.flags(frame.dq)), grid, "classes"),
            *_layers(frame, coarse),
        ]

    def _before(self, frame: Frame, grid: Upright) -> Iterator[Picture]:
        if original := self.nearby.original(frame):
            level, image = original
            yield _picture("before", INPUT_TITLES[level], grid.values(image), grid, "coarse")
        elif frame.layers:
            restored = grid.values(sum(frame.layers.values(), frame.data))
            yield _picture("before", "Before, rebuilt from the layers", restored, grid, "coarse")


def picture_size(frames: int, pixels: int) -> int:
    """Return the cells on a side of each picture, for a page of so many frames so many pixels wide."""
    return int(min((_BUDGET / min(max(frames, 1), MOST_FRAMES)) ** 0.5, _LARGEST, pixels))


def pack(codes: np.ndarray) -> str:
    """Return 16-bit codes as text: differences plus 128, low bytes and then high ones, deflated, in base64.

    Neighbours differ little, so nearly all the high bytes are zero.
    """
    steps = (np.diff(codes.ravel().astype(np.int32), prepend=0) + 128).astype("<u2")
    deflater = zlib.compressobj(strategy=zlib.Z_RLE)
    planes = steps.view(np.uint8).reshape(-1, 2).T.tobytes()
    return base64.b64encode(deflater.compress(planes) + deflater.flush()).decode()


def scales_of(pictures: Iterable[Picture]) -> dict[str, style.Scale]:
    """Return one colour scale for each view of a stream, so that a change of colour is a change of value."""
    limits: dict[str, list[float]] = {}
    for picture in pictures:
        limits.setdefault(picture.key, []).extend((picture.low, picture.high))
    scales = {key: style.scale_for(key, np.array(values)) for key, values in limits.items()}
    return scales | ({"before": scales["radiance"]} if scales else {})


def _layers(frame: Frame, grid: Upright) -> Iterator[Picture]:
    for name, layer in frame.layers.items():
        own = Upright(view_of(frame), _LIMB_REACH, grid.size) if name == "OOB" else grid
        values = own.values(np.where(frame.has(DQ.OUTSIDE_FIELD | DQ.EARTH_DISK), np.nan, layer))
        yield _picture(
            f"layer {name}", f"Removed: {style.LAYER_NAMES.get(name, name)}", values, own, "radiance"
        )


def _picture(key: str, title: str, values: np.ndarray, grid: Upright, coding: str) -> Picture:
    knee, step = _CODINGS[coding]
    codes = (
        np.clip(np.rint(np.arcsinh(values / knee) / step), BLANK_CODE + 1, -BLANK_CODE - 1)
        if step
        else values
    )
    packed = pack(np.nan_to_num(codes, nan=BLANK_CODE))
    return Picture(key, title, grid.reach, grid.size, packed, knee, step, *style.value_range(key, values))
