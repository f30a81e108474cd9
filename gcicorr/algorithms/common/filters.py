"""Small, fast operations on (rows, cols) images in float32.

A frame needs dozens of these calls, so three of them stand in for library functions, and are tested against
them. On 1024 x 1024 pixels, `box_sum` takes 3 ms for the 18 of `scipy.ndimage.uniform_filter`, `block_sum`
0.5 for the 6.5 of `astropy.nddata.block_reduce`, and `enlarge` 3 for the 27 of `scipy.ndimage.zoom`.
"""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
from scipy import fft, sparse

from gcicorr.algorithms.common.caching import cached_by_kernel

_STRIP_PIXELS = 70_000
"""The pixels that `in_strips` works on at once: a few such arrays fit the processor's cache."""


def in_strips(function: Callable[..., np.ndarray], *images: np.ndarray, reach: int = 0) -> np.ndarray:
    """Return ``function(*images)``, shape (rows, cols), worked out in strips of rows, in about half the time.

    A pixel of the result may depend only on those up to `reach` rows away.
    """
    rows, cols = images[0].shape
    height = max(_STRIP_PIXELS // max(cols, 1), 8 * reach, 1)
    if rows < 2 * height:
        return function(*images)
    for start in range(0, rows, height):
        first = max(start - reach, 0)
        strip = function(*(image[first : start + height + reach] for image in images))
        if not start:
            result = np.empty((rows, cols), strip.dtype)
        result[start : start + height] = strip[start - first :][:height]
    return result


def zero_outside(image: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Return a copy of an image that is zero where `known` is false, in half the time of `numpy.where`."""
    result = image.copy()
    np.copyto(result, 0, where=~known)
    return result


def box_sum(image: np.ndarray, size: int) -> np.ndarray:
    """Return the sum of each pixel's square neighbourhood of odd `size`. Beyond the image is zero."""
    return in_strips(partial(_box_sum, size=size), image, reach=size // 2)


def _box_sum(image: np.ndarray, size: int, gaps: np.ndarray | None = None) -> np.ndarray:
    reach, (rows, cols) = size // 2, image.shape
    # As one long row, a shift by a column or by a row is a plain slice, which is the fastest to add.
    stride = cols + 2 * reach
    padded = np.zeros((rows + size, stride), image.dtype)
    inner = padded[reach : reach + rows, reach : reach + cols]
    inner[...] = image
    if gaps is not None:
        np.copyto(inner, 0, where=gaps)
    tall = _sum_of_shifts(padded.ravel(), size, stride, rows * stride + 2 * reach)
    return _sum_of_shifts(tall, size, 1, rows * stride).reshape(rows, stride)[:, :cols]


def box_mean(image: np.ndarray, size: int) -> np.ndarray:
    """Return the mean of the finite pixels of each square neighbourhood; 0 where there are none."""

    def mean(strip: np.ndarray) -> np.ndarray:
        known = np.isfinite(strip)
        count = _box_sum(known.view(np.uint8), size)
        count |= count == 0  # At least 1. For bytes, numpy.maximum takes seven times as long.
        return _box_sum(strip, size, ~known) / count

    return in_strips(mean, image, reach=size // 2)


def dilate(mask: np.ndarray, reach: int) -> np.ndarray:
    """Return a mask grown by `reach` pixels along both axes."""
    return box_sum(mask.astype(bool, copy=False), 2 * reach + 1)  # A sum of booleans is their "or".


def block_sum(image: np.ndarray, block: int) -> np.ndarray:
    """Return the sums of square blocks, as a smaller image. Those that overhang sum what they have."""
    rows, cols = image.shape
    floating = summed = np.result_type(image, np.float32)
    if image.dtype == bool and block < 256:  # A mask is counted in bytes, in half the time.
        image, summed = image.view(np.uint8), np.dtype(np.uint8)
    strips, whole = np.zeros((-(-rows // block), cols + -cols % block), summed), rows // block
    image[: whole * block].reshape(whole, block, cols).sum(axis=1, dtype=summed, out=strips[:whole, :cols])
    if whole < len(strips):
        strips[whole, :cols] = image[whole * block :].sum(axis=0, dtype=summed)
    sums = strips.reshape(-1, block).astype(floating, copy=False) @ np.ones(block, floating)
    return sums.reshape(len(strips), -1)


def block_mean(image: np.ndarray, block: int, *, min_fraction: float = 0.0) -> np.ndarray:
    """Return the mean of each square block's finite pixels; NaN if they are `min_fraction` or fewer."""
    known = np.isfinite(image)
    count = block_sum(known, block)
    return block_sum(zero_outside(image, known), block) / np.where(
        count > min_fraction * block**2, count, np.nan
    )


def enlarge(blocks: np.ndarray, block: int, shape: tuple[int, ...]) -> np.ndarray:
    """Return an image of `shape`, interpolated linearly from values at the centres of square blocks."""
    rows, cols = (interpolation_matrix(*sizes, block) for sizes in zip(shape, blocks.shape, strict=True))
    wide = cols @ np.ascontiguousarray(blocks.T, np.float32)
    return rows @ np.ascontiguousarray(wide.T)


@lru_cache(maxsize=64)
def interpolation_matrix(size: int, count: int, block: int) -> sparse.csr_array:
    """Return the matrix, (size, count), that interpolates linearly between blocks, level beyond the ends."""
    position = np.clip((np.arange(size) + 0.5) / block - 0.5, 0, count - 1)
    low = position.astype(np.int32)
    columns = np.stack([low, np.minimum(low + 1, count - 1)], axis=1)
    weights = np.stack([1 - (position - low), position - low], axis=1).astype(np.float32)
    return sparse.csr_array((weights.ravel(), columns.ravel(), 2 * np.arange(size + 1)), (size, count))


def continue_smoothly(image: np.ndarray) -> np.ndarray:
    """Return the image with its NaN pixels filled from ever coarser means of the others, or with zero."""
    gaps = np.isnan(image)
    if np.count_nonzero(gaps) in (0, gaps.size):
        return zero_outside(image, ~gaps)
    filled = enlarge(continue_smoothly(block_mean(image, 2)), 2, image.shape).astype(image.dtype, copy=False)
    np.copyto(filled, image, where=~gaps)
    return filled


def fast_shape(shape: tuple[int, ...], margin: int) -> tuple[int, int]:
    """Return a shape at least `margin` larger, that transforms fast and divides into blocks of 4."""
    rows, cols = (4 * fft.next_fast_len(-(-(size + margin) // 4), real=True) for size in shape)
    return rows, cols


@cached_by_kernel(12)
def transfer_function(kernel: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Return the real FFT of a centred kernel on an image of this shape. It is cached and read-only."""
    rows, cols = ((np.arange(n) - n // 2) % total for n, total in zip(kernel.shape, shape, strict=True))
    wrapped = np.zeros(shape)
    np.add.at(wrapped, np.ix_(rows, cols), kernel)
    transfer = fft.rfft2(wrapped).astype(np.complex64)
    transfer.flags.writeable = False
    return transfer


def passband(transfer: np.ndarray, floor: float) -> np.ndarray:
    """Return a transfer function without its last columns, where it is under `floor` times its peak.

    `transform` and `apply_transfer` then leave those frequencies out, which saves up to a third of the work.
    """
    heights = np.abs(transfer).max(axis=0)
    return transfer[:, : np.flatnonzero(heights >= floor * heights.max())[-1] + 1].copy()


def transform(image: np.ndarray, shape: tuple[int, int], columns: int | None = None) -> np.ndarray:
    """Return the first `columns` of the real FFT of an image, or a stack of them, padded to `shape`."""
    return fft.fft(fft.rfft(image, shape[1])[..., :columns], shape[0], axis=-2, overwrite_x=True)


def apply_transfer(spectrum: np.ndarray, transfer: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Return an image of `shape`, or a stack of them, from its real FFT times a transfer function.

    The transfer function may be a `passband`.
    """
    product = spectrum[..., : transfer.shape[-1]] * transfer
    return fft.irfft(fft.ifft(product, axis=-2, overwrite_x=True), shape[1], overwrite_x=True)


def convolve(image: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    """Return an image, or a stack of them, convolved with a centred kernel. Beyond the image is zero."""
    rows, cols = image.shape[-2:]
    shape = fast_shape((rows, cols), max(kernel.shape) // 2)
    return apply_transfer(transform(image, shape), transfer_function(kernel, shape), shape)[..., :rows, :cols]


def frequencies(shape: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """Return the frequencies (y, x) of a real FFT in cycles a pixel, as arrays that broadcast."""
    return fft.fftfreq(shape[0])[:, None].astype(np.float32), fft.rfftfreq(shape[1]).astype(np.float32)


def width_of(kernel: np.ndarray) -> float:
    """Return a PSF's full width at half maximum in pixels: that of a Gaussian as curved at its peak."""
    y, x = np.unravel_index(np.argmax(kernel), kernel.shape)
    cross = float(kernel[y, max(x - 1, 0) : x + 2].sum() + kernel[max(y - 1, 0) : y + 2, x].sum())
    # A sixteenth of the peak beside it is a width of one pixel, the smallest that pixels can show.
    beside = np.clip((cross / kernel[y, x] - 2) / 4, 0.0625, 0.999)
    return float(2 * np.sqrt(np.log(2) / -np.log(beside)))


def gaussian_kernel(width: float) -> np.ndarray:
    """Return a Gaussian of unit sum with this full width at half maximum, in pixels."""
    offsets = np.arange(-int(3 * width) - 1, int(3 * width) + 2)
    profile = 0.5 ** ((2 * offsets / width) ** 2)
    return np.outer(profile, profile) / profile.sum() ** 2


@lru_cache(maxsize=256)
def plane_polynomials(shape: tuple[int, int], degree: int = 2) -> np.ndarray:
    """Return 1, x, y, x^2, xy, y^2, ... as (terms, rows, cols), with x and y from -1 to 1. It is cached."""
    y, x = np.linspace(-1, 1, shape[0])[:, None], np.linspace(-1, 1, shape[1])
    terms = np.array([x ** (total - k) * y**k for total in range(degree + 1) for k in range(total + 1)])
    terms.flags.writeable = False
    return terms


def smoothstep(x: np.ndarray) -> np.ndarray:
    """Return a ramp from 0 below x = 0 to 1 above x = 1, level at both ends."""
    x = np.clip(x, 0, 1)
    return x * x * (3 - 2 * x)


def _sum_of_shifts(values: np.ndarray, count: int, step: int, length: int) -> np.ndarray:
    """Add an odd `count` of stretches of `values`, each `step` after the last. They are taken in pairs."""
    if count == 1:
        return values[:length]
    last = (count - 1) * step
    pairs = values[: length + last - 2 * step] + values[step : length + last - step]
    total = pairs[:length] + values[last : last + length]
    for start in range(2 * step, last, 2 * step):
        total += pairs[start : start + length]
    return total
