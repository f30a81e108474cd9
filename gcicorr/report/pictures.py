"""The views of one image, as numbers that the page's script colours and reads out."""

import base64
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

from gcicorr.core.frame import DQ, Frame
from gcicorr.instrument.observation import Observation, view_of
from gcicorr.references.flat_image import FlatImage
from gcicorr.references.psf import Psf
from gcicorr.report import style
from gcicorr.report.nearby import Nearby
from gcicorr.report.ratios import RATIO_SIZE, excess, reliable_values
from gcicorr.report.survey import Place
from gcicorr.report.upright import Upright
from gcicorr.toolkit.responsivity import applied_response

MAX_DETAILED = 200
"""The images that can all have every view. With the two budgets, this bounds the size of the page."""

INPUT_TITLES = {"L1B": "Before: the L1B image", "L1C": "Before refining"}
BLANK_CODE, _MAX_CODE = -(2**15), 2**15 - 1

_BUDGET = MAX_DETAILED * 240**2
"""The cells that those images share in each kind of picture."""

_THUMBNAIL_BUDGET = 3600 * 64**2
"""The same for the small pictures that the others get. The mission's first release has 3,639 images."""

_MAX_SIZE, _THUMBNAIL_SIZES = 512, (32, 160)
_BLUR_REACH = {"NFI": 2.0, "WFI": 6.0}
"""The Earth radii to each side of the picture of what deblurring did, which is most at the limb."""

_LIMB_REACH = 2.0
"""The Earth radii to each side of the picture of the airglow, which lies close to the limb."""

_CODINGS = {
    "radiance": (10.0, 0.002),
    "coarse": (10.0, 0.01),
    "percent": (5.0, 0.02),
    "fine percent": (5.0, 0.002),
    "flags": (0.0, 0.0),
}
"""The `Picture.knee` and `Picture.step` of each kind of value: a radiance is kept to 0.1%, or 0.01 R."""


@dataclass(frozen=True, slots=True)
class Picture:
    """One view of an image, on an upright grid.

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
    """Draw one image. It runs on any worker.

    Attributes
    ----------
    quiet
        The quiet day as an upright image at this image's solar flux, if there is one to compare with.
    nearby
        Where its input may be. Without it, only the radiance, one ratio and the masks are drawn.
    psf, flat
        The PSF that it was deblurred with, and the user's flat field that it records, if they are at hand.
    """

    number: int
    place: Place
    channel: str
    reach: float
    size: int
    quiet: np.ndarray | None
    nearby: Nearby | None = None
    psf: Psf | None = None
    flat: FlatImage | None = None

    def run(self) -> list[Picture]:
        """Return the image, its ratios, its masks, and what it was before each correction."""
        frame = self.place.read()
        view = view_of(frame)
        grid = Upright(view, self.reach, self.size)
        coarse = grid if self.size <= RATIO_SIZE else Upright(view, self.reach, RATIO_SIZE)
        values = coarse.values(reliable_values(frame))
        ratios: dict[str, tuple[str, np.ndarray | None]] = {}
        if self.nearby or self.quiet is None:
            ratios["mean"] = "Over its radial mean", None
        if self.quiet is not None:
            ratios["quiet"] = "Over the quiet day", self.quiet
        pictures = [
            _picture(
                "radiance", "Radiance", grid.values(frame.data), grid, "radiance" if self.nearby else "coarse"
            ),
            *(
                _picture(key, title, excess(values, coarse, self.channel, over), coarse, "percent")
                for key, (title, over) in ratios.items()
            ),
        ]
        masks = _picture("masks", "Masks", grid.flags(frame.dq) & _MAX_CODE, grid, "flags")
        if self.nearby is None:
            return [*pictures, masks]
        original = self.nearby.original(frame)
        pictures += [*_before(frame, original, grid), masks, *_layers(frame, coarse)]
        if (flat := self._response(frame)) is not None:
            percent = coarse.values(np.where(frame.has(DQ.OUTSIDE_FIELD), np.nan, 100 * (flat - 1)))
            pictures.append(_picture("flat", "Flat field", percent, coarse, "fine percent"))
        if frame.was_corrected("deblur"):
            level, image = original or ("", frame.data)
            counts = image / (1 if flat is None else flat) if level == "L1B" else None
            pictures += self._deblurring(frame, counts, coarse.size)
        return pictures

    def _response(self, frame: Frame) -> np.ndarray | None:
        """Return all that the image was divided by, (rows, cols): the fitted flat field and the user's."""
        fitted, own = applied_response(frame), self.flat
        if (
            own is None
            or (own.time and Observation.of(frame).start < own.time)
            or own.response.shape != frame.shape
        ):
            return fitted
        return own.response * (1 if fitted is None else fitted)

    def _deblurring(self, frame: Frame, counts: np.ndarray | None, size: int) -> Iterator[Picture]:
        """Yield the product over `counts`, its flat-fielded L1B in Rayleigh, or else over itself blurred."""
        sharp = frame.data + frame.layers.get("OOB", 0)
        if counts is not None:
            removed = sum(layer for name, layer in frame.layers.items() if name != "OOB")
            blurred = np.where(frame.has(DQ.INTERPOLATED), np.nan, counts - removed)
        elif self.psf is not None:
            blurred = _convolved(sharp, self.psf.matched_to(frame).kernel)
        else:
            return
        near, known = Upright(view_of(frame), _BLUR_REACH[self.channel], size), np.isfinite(sharp + blurred)
        after, before = (
            near.values(np.where(known, ndimage.gaussian_filter(np.where(known, each, 0), 1), np.nan))
            for each in (sharp, blurred)
        )
        change = 100 * (after / np.where(before > 0, before, np.nan) - 1)
        yield _picture("deblur", "What deblurring did", change, near, "percent")


def picture_size(images: int, pixels: int) -> int:
    """Return the cells on a side of a detailed picture, for a page of so many images so many pixels wide."""
    return int(min((_BUDGET / min(max(images, 1), MAX_DETAILED)) ** 0.5, _MAX_SIZE, pixels))


def thumbnail_size(images: int, pixels: int) -> int:
    """Return the same for the small pictures."""
    return int(min(np.clip((_THUMBNAIL_BUDGET / max(images, 1)) ** 0.5, *_THUMBNAIL_SIZES), pixels))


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


def _before(frame: Frame, original: tuple[str, np.ndarray] | None, grid: Upright) -> Iterator[Picture]:
    if original:
        yield _picture("before", INPUT_TITLES[original[0]], grid.values(original[1]), grid, "coarse")
    elif frame.layers:
        restored = grid.values(sum(frame.layers.values(), frame.data))
        yield _picture("before", "Before, rebuilt from the layers", restored, grid, "coarse")


def _convolved(image: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    """Return an image convolved with a kernel. Pixels that are NaN have no weight."""
    known = np.isfinite(image)
    total, weight = (
        signal.fftconvolve(part, kernel, "same")
        for part in (np.where(known, image, 0), known.astype(np.float32))
    )
    return np.divide(total, weight, out=np.full(image.shape, np.nan), where=known)


def _layers(frame: Frame, grid: Upright) -> Iterator[Picture]:
    for name, layer in frame.layers.items():
        own = Upright(view_of(frame), _LIMB_REACH, grid.size) if name == "OOB" else grid
        values = own.values(np.where(frame.has(DQ.OUTSIDE_FIELD | DQ.EARTH_DISK), np.nan, layer))
        yield _picture(
            f"layer {name}", f"Removed: {style.LAYER_NAMES.get(name, name)}", values, own, "radiance"
        )


def _picture(key: str, title: str, values: np.ndarray, grid: Upright, coding: str) -> Picture:
    knee, step = _CODINGS[coding]
    codes = np.clip(np.rint(np.arcsinh(values / knee) / step), -_MAX_CODE, _MAX_CODE) if step else values
    packed = pack(np.nan_to_num(codes, nan=BLANK_CODE))
    return Picture(key, title, grid.reach, grid.size, packed, knee, step, *style.value_range(key, values))
