"""One frame, against what users could assemble from scikit-image and SEP."""

from collections.abc import Iterator
from itertools import cycle

import numpy as np
import sep
from astropy.io import fits
from skimage.restoration import richardson_lucy

import gcicorr
from benchmarks.data import CLEAN, FLIGHT_LIKE, Data
from benchmarks.timing import Figure, command, side_by_side
from gcicorr.steps import StarMaskStep


def measure(data: Data) -> Iterator[Figure]:
    for preset in (FLIGHT_LIKE, CLEAN):
        yield from _channel(data, preset, "NFI", 0.3)
        yield from _channel(data, preset, "WFI", 0.6)
    options = ("--caldb", data.fresh(data.caldb(preset=FLIGHT_LIKE)), "--output-dir", data.fresh())
    usage = command("process", data.campaign(FLIGHT_LIKE) / "l1b", *options, "--jobs", 1)
    yield Figure(f"{FLIGHT_LIKE}: peak memory of process", usage.megabytes, None, 500, "MB")


def _channel(data: Data, preset: str, channel: str, limit: float) -> Iterator[Figure]:
    caldb, pipeline, folder = data.caldb("l1b_to_l1c", preset), gcicorr.Pipeline.load(), data.fresh()
    psf = fits.getdata(data.campaign(preset) / "reference" / f"psf_{channel.lower()}.fits").astype(np.float32)
    # Two frames take turns, so that no call inherits the geometry of the last.
    scored = data.scored(channel, preset)
    paths, frames = cycle(scored), cycle([gcicorr.read(path) for path in scored])
    image = np.nan_to_num(next(frames).data)

    def file_to_file() -> None:
        gcicorr.write(pipeline.call(next(paths), caldb=caldb), folder / "l1c.fits", overwrite=True)

    def extract() -> None:
        background = sep.Background(image)
        sep.extract(image - background, 5, err=background.globalrms)

    ours, theirs = side_by_side(file_to_file, lambda: richardson_lucy(image, psf, num_iter=30, clip=False))
    yield Figure(f"{preset}: {channel} frame, file to file / Richardson-Lucy", ours, theirs, limit)
    ours, theirs = side_by_side(lambda: StarMaskStep.call(next(frames), caldb=caldb), extract, repeats=15)
    yield Figure(f"{preset}: {channel} star_mask / SEP", ours, theirs, 3 if preset == CLEAN else None)
