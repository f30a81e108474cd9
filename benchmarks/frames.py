"""One frame, against what users could assemble from scikit-image and SEP."""

from collections.abc import Iterator
from itertools import cycle

import numpy as np
import sep
from astropy.io import fits
from skimage.restoration import richardson_lucy

import gcicorr
from benchmarks.data import Data
from benchmarks.timing import Figure, side_by_side
from gcicorr.steps import StarMaskStep


def measure(data: Data) -> Iterator[Figure]:
    yield from _channel(data, "NFI", 0.5)
    yield from _channel(data, "WFI", 1.0)


def _channel(data: Data, channel: str, limit: float) -> Iterator[Figure]:
    caldb, pipeline, folder = data.caldb("l1b_to_l1c"), gcicorr.Pipeline.load(), data.fresh()
    psf = fits.getdata(data.campaign() / "reference" / f"psf_{channel.lower()}.fits").astype(np.float32)
    # Two frames take turns, so that no call inherits the geometry of the last.
    paths, frames = cycle(data.scored(channel)), cycle([gcicorr.read(path) for path in data.scored(channel)])
    image = np.nan_to_num(next(frames).data)

    def file_to_file() -> None:
        gcicorr.write(pipeline.call(next(paths), caldb=caldb), folder / "l1c.fits", overwrite=True)

    def extract() -> None:
        background = sep.Background(image)
        sep.extract(image - background, 5, err=background.globalrms)

    ours, theirs = side_by_side(file_to_file, lambda: richardson_lucy(image, psf, num_iter=30, clip=False))
    yield Figure(f"{channel} frame, file to file / Richardson-Lucy", ours, theirs, limit)
    ours, theirs = side_by_side(lambda: StarMaskStep.call(next(frames), caldb=caldb), extract, repeats=15)
    yield Figure(f"{channel} star_mask / SEP", ours, theirs, 3)
