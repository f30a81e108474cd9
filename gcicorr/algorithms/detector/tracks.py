"""Long particle tracks that are too faint to be found in any stamp of 7 x 7 pixels.

Bright segments are found in the image binned 2 x 2, and then traced in the image itself. A track is long,
significant and narrow, and has even sky on both sides. Star trails, ripples, edges and arcs are not all that.
"""

import numpy as np

from gcicorr.algorithms.common.filters import box_mean, box_sum
from gcicorr.algorithms.detector.radon import LENGTH, MAX_SCORE, Segment, find_segments
from gcicorr.algorithms.fitting.medians import median
from gcicorr.algorithms.fitting.robust import MAD_TO_SIGMA

_TRIGGER = 0.7
"""The fraction of the threshold that one segment must reach to be traced."""

_MAX_FAILURES = 12
"""The segments that may be traced in vain. It bounds the time for an image that is full of structure."""

_HOLLOW, _BUSY = 2.75, 3
"""Where so many of 7 x 7 binned pixels are this many sigma low, there is structure, and no search."""

_REACH, _FLANK = 64, 8
"""How far a track is followed from a segment's middle, and the pixels of sky on either side of it."""

_TRIAL_SLOPES, _TRIAL_OFFSETS = np.mgrid[-0.1:0.1:15j, -1.5:1.5:7j].reshape(2, -1)
"""The changes that are tried to a segment's slope, and to its place in pixels."""

_MIN_LENGTH = 22
"""The pixels that a track spans. The longest star trails span 16, and the PSF adds a few."""

_CLIP = 4.0
"""The sigmas at which pixels are clipped, so that no star or hot pixel makes a track."""

_NARROW, _BROAD = (0.4, 0.8), (1.5, 2.5)
"""The Gaussian sigmas, in pixels, of a track's cross-section, and of light that the optics have blurred.
The tracks in two flight darks of WFI have about 0.8."""

_EVEN_FLANKS = 0.3
"""The fraction of a track's height by which the sky beside it may vary, beyond its noise."""

_HALF_WIDTH = 1.25
"""How far from a track's line pixels are masked, along a row."""

_ACROSS = np.arange(-_FLANK, _FLANK + 1)
_IS_FLANK = np.abs(_ACROSS) >= 3
_SHAPES = np.exp(-0.5 * (_ACROSS / np.array([*_NARROW, *_BROAD])[:, None]) ** 2)
_SHAPES -= _SHAPES.mean(axis=1, keepdims=True)
_SHAPES /= np.linalg.norm(_SHAPES, axis=1, keepdims=True)


def find_tracks(
    image: np.ndarray, sigma: np.ndarray, known: np.ndarray, *, area: float = 1.0, threshold: float = 6.5
) -> np.ndarray:
    """Find the long, faint tracks of an image.

    Parameters
    ----------
    image, sigma : (rows, cols) arrays
        The pixels, NaN where missing, and the rms noise of each.
    known : (rows, cols) bool array
        The bright defects that have been found already, masked or not. They may be the knots of a track.
    area
        The sum of the noise's correlation over all lags.
    threshold
        The minimum significance of a whole track, in sigma. Noise reaches 5.5 along some line of an image.

    Returns
    -------
    (rows, cols) bool array
    """
    found = np.zeros(image.shape, bool)
    if min(image.shape) < 6 * LENGTH:
        return found
    tried, failures = np.zeros(image.shape, bool), 0
    for binned in find_segments(_binned_scores(image, sigma, known), _TRIGGER * threshold):
        segment = binned._replace(y=2 * binned.y + 0.5, x=2 * binned.x + 0.5)
        values, noise, defects, seen, tracks = (
            plane.T if segment.is_transposed else plane for plane in (image, sigma, known, tried, found)
        )
        y = np.arange(int(segment.y) - LENGTH + 1, int(segment.y) + LENGTH + 1)
        x = _nearest(segment.x + segment.slope * (y - segment.y), 2, values.shape[1] - 3)
        if np.count_nonzero(seen[y, x]) > 0.4 * len(y):
            continue
        seen[y[:, None], x[:, None] + np.arange(-2, 3)] = True
        if pixels := _trace(values, noise, defects, segment, threshold * area**0.5):
            seen[pixels] = tracks[pixels] = True
        elif (failures := failures + 1) == _MAX_FAILURES:
            break
    return found & np.isfinite(image)


def _binned_scores(image: np.ndarray, sigma: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Return the image binned 2 x 2 and less a local mean, as the scores that `find_segments` takes."""
    rows, cols = (size - size % 2 for size in image.shape)
    pairs, marks = (plane[:rows:2, :cols] + plane[1:rows:2, :cols] for plane in (image, known))
    binned, is_known = pairs[:, ::2] + pairs[:, 1::2], marks[:, ::2] | marks[:, 1::2]
    binned[is_known] = np.nan
    binned -= box_mean(binned, 5)
    binned /= sigma[:rows:2, :cols:2]
    is_blank = np.isnan(binned)
    sample = np.abs(binned[::5, ::5][~is_blank[::5, ::5]])
    binned *= 2 / max(MAD_TO_SIGMA * float(median(sample)) if sample.size else 0, 1)
    # Ripples, limbs and stars leave deep hollows round them, which a faint track does not.
    is_busy = box_sum((binned < -2 * _HOLLOW).view(np.uint8), 7) >= _BUSY
    binned[is_blank | is_busy] = 0
    # A known defect counts as 1 sigma: the short tracks that such pixels make are masked already.
    return np.rint(np.clip(binned, -MAX_SCORE, MAX_SCORE)).astype(np.int8) + np.int8(2) * is_known


def _trace(
    image: np.ndarray, sigma: np.ndarray, known: np.ndarray, segment: Segment, threshold: float
) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the rows and columns of the track that a segment lies on; None if it is no track."""
    y = np.arange(max(int(segment.y) - _REACH, 0), min(int(segment.y) + _REACH, len(image)))
    along = y - segment.y
    centre = segment.x + segment.slope * along
    patch = np.clip(_straighten(image, sigma, known, y, centre), -_CLIP, _CLIP)
    # Each row is summed over the width of a track. Of all trial lines, the best stretch of any is kept.
    ridge = patch[:, :-2] / 2 + patch[:, 1:-1] + patch[:, 2:] / 2
    trials = centre[:, None] + np.outer(along, _TRIAL_SLOPES) + _TRIAL_OFFSETS
    across = _nearest(trials - (np.rint(centre)[:, None] - _FLANK + 1), 0, ridge.shape[1] - 1)
    values = ridge.take(across + ridge.shape[1] * np.arange(len(y))[:, None])
    height = values[np.abs(along) < LENGTH].mean(axis=0).max()
    running = np.zeros((len(y) + 1, values.shape[1]), values.dtype)
    np.cumsum(values - height / 2, axis=0, out=running[1:])
    end, best = divmod(np.argmax(running - np.minimum.accumulate(running)), running.shape[1])
    start = np.argmin(running[: end + 1, best])
    if (end - start) * np.hypot(1, segment.slope) < _MIN_LENGTH:
        return None
    y, x = y[start:end], trials[start:end, best]
    if not _is_track(_straighten(image, sigma, known, y, x), threshold):
        return None
    columns = np.rint(x).astype(int)[:, None] + np.arange(-1, 2)
    is_masked = (np.abs(columns - x[:, None]) < _HALF_WIDTH) & (columns >= 0) & (columns < image.shape[1])
    return y[np.nonzero(is_masked)[0]], columns[is_masked]


def _nearest(places: np.ndarray, first: int, last: int) -> np.ndarray:
    """Return the nearest index from `first` to `last`. For integers `numpy.clip` takes five times as long."""
    return np.minimum(np.maximum(np.rint(places).astype(int), first), last)


def _straighten(
    image: np.ndarray, sigma: np.ndarray, known: np.ndarray, y: np.ndarray, x: np.ndarray
) -> np.ndarray:
    """Return the pixels across a line in N rows, less the sky and over the noise, as (N, 2 _FLANK + 1).

    A defect that is masked already counts as bright, and any other missing pixel as sky.
    """
    columns = np.rint(x).astype(int)[:, None] + _ACROSS
    place = y[:, None], _nearest(columns, 0, image.shape[1] - 1)
    patch = np.where(place[1] == columns, image[place], np.nan)
    # The median of each row's flanks is its sky. A track has raised the estimate of its own noise.
    flanks = np.sort(patch[:, _IS_FLANK])
    sky = (flanks[:, _FLANK - 3, None] + flanks[:, _FLANK - 2, None]) / 2
    patch = (patch - sky) / np.fmin(sigma[y, place[1][:, 2]], sigma[y, place[1][:, -3]])[:, None]
    return np.where(np.isfinite(patch), patch, _CLIP / 2 * known[place])


def _is_track(patch: np.ndarray, threshold: float) -> bool:
    """Say whether a straightened patch, (N, 2 _FLANK + 1), holds a track along its middle."""
    # Only what is present along most of the length counts.
    typical = median(patch, axis=0)
    profile = np.clip(patch, typical - _CLIP / 2, typical + _CLIP / 2).mean(axis=0)
    noise = max(MAD_TO_SIGMA * float(median(np.abs(patch - typical)[:, _IS_FLANK])), 0.5)
    error = noise / len(patch) ** 0.5
    fits = _SHAPES @ profile / error
    is_narrow = fits[: len(_NARROW)].max() > max(threshold, fits[len(_NARROW) :].max())
    is_even = np.abs(profile[_IS_FLANK]).max() < _EVEN_FLANKS * profile[_FLANK] + 2.5 * error
    if not (is_narrow and is_even):
        return False
    thirds = [
        float(median(part)) for part in np.array_split(patch[:, _FLANK - 1 : _FLANK + 2].sum(axis=1), 3)
    ]
    return bool(min(thirds) > max(thirds) / 6)
