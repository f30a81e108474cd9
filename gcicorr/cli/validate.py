"""``gcicorr validate``."""

import logging
import math
import textwrap
from argparse import Namespace
from collections.abc import Iterator, Sequence

from gcicorr.cli import console
from gcicorr.cli.main import DONE, FAILED
from gcicorr.core.errors import ConfigError
from gcicorr.engine.batch.tally import Tally
from gcicorr.engine.pipeline.pipeline import Pipeline
from gcicorr.validation.study import FULL, QUICK, Samples
from gcicorr.validation.suite import STUDIES, Row, run_studies

_COLUMNS = {"l1b_to_l1c_published": "PUBLISHED", "l1b_to_l1c": "DEFAULT"}

log = logging.getLogger("gcicorr")


def validate(arguments: Namespace) -> int:
    """Repeat the paper's studies, and fail if a pipeline misses one of the mission's requirements."""
    if arguments.seed < 0:
        raise ConfigError(f"--seed must be 0 or more, not {arguments.seed}")
    samples, pipelines = FULL if arguments.full else QUICK, [Pipeline.load(name) for name in _COLUMNS]
    jobs = arguments.jobs or console.default_jobs()
    log.info("running the %s studies on simulated data", "full" if arguments.full else "quick")
    with console.progress() as progress:
        tally = Tally(progress=progress)
        rows = run_studies(STUDIES, pipelines, samples, tally, seed=arguments.seed, jobs=jobs)
    print(textwrap.fill(_preamble(samples, arguments.seed), 100, break_on_hyphens=False), end="\n\n")
    console.print_table(("STUDY", "FIGURE, %", "PAPER", *_COLUMNS.values(), "REQUIRED", ""), _cells(rows))
    missed = sum(bool(row.missed_by) for row in rows)
    if missed or tally.failed:
        print(f"\nFAILED. Requirements missed: {missed}. Runs that did not finish: {len(tally.failed)}.")
        return FAILED
    print("\nBoth pipelines meet every requirement.")
    return DONE


def _preamble(samples: Samples, seed: int) -> str:
    rasters = "full size" if samples.raster == 1 else f"{samples.raster:g} of the real side"
    return (
        "Our scenes are simulated. They are not the paper's, and they start at L1B, where the paper's "
        "start at L0, so its figures are a guide and not a like-for-like comparison. "
        f"Seed {seed}; {samples.hole_images} images for each channel and size of hole; "
        f"{samples.cross_cal_images} images for cross-calibration; an IPH map from {samples.days} days, with "
        f"a nadir frame every {samples.wfi_every_hours:g} hours and {samples.off_nadir} off-nadir frames. "
        f"Rasters are {rasters}; cross-calibration halves NFI's, and has a tenth of the stars."
    )


def _cells(rows: Sequence[Row]) -> Iterator[tuple[object, ...]]:
    for row, previous in zip(rows, (None, *rows), strict=False):
        figure, title = row.figure, "" if previous and previous.study == row.study else row.study
        values = (None if math.isnan(row.values[name]) else f"{row.values[name]:z.2f}" for name in _COLUMNS)
        required = None if figure.limit is None else f"within {figure.limit:g}"
        missed = " and ".join(_COLUMNS[name].lower() for name in row.missed_by)
        yield title, figure.label, figure.paper, *values, required, missed and f"MISSED by {missed}"
