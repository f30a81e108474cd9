"""``gcicorr validate``."""

import logging
import math
import textwrap
from argparse import Namespace
from collections.abc import Iterator, Sequence
from functools import partial

from gcicorr.cli import console
from gcicorr.cli.main import DONE, FAILED
from gcicorr.core.errors import ConfigError, did_you_mean
from gcicorr.engine.batch.tally import Tally
from gcicorr.engine.pipeline.pipeline import Pipeline
from gcicorr.validation.findings import CampaignStudy
from gcicorr.validation.rehearsal import rehearse
from gcicorr.validation.study import FULL, QUICK, Samples
from gcicorr.validation.suite import CAMPAIGN_STUDIES, STUDIES, Row, run_studies

_COLUMNS = {"l1b_to_l1c_published": "PUBLISHED", "l1b_to_l1c": "DEFAULT"}

log = logging.getLogger("gcicorr")


def validate(arguments: Namespace) -> int:
    """Run studies on simulated data, and fail if a requirement or a target is missed."""
    if arguments.seed < 0:
        raise ConfigError(f"--seed must be 0 or more, not {arguments.seed}")
    names = [name.lower() for name in arguments.studies or ["paper"]]
    known = ["paper", *CAMPAIGN_STUDIES]
    for name in names:
        if name not in known:
            raise ConfigError(f"unknown study '{name}'. {did_you_mean(name, known)}")
    samples, jobs = FULL if arguments.full else QUICK, arguments.jobs or console.default_jobs()
    status = DONE
    for number, name in enumerate(dict.fromkeys(names)):
        log.info(
            "running the study '%s' on simulated data, with %s samples",
            name,
            "full" if arguments.full else "small",
        )
        print(end="\n" * bool(number))
        run = _paper_studies if name == "paper" else partial(_campaign_study, CAMPAIGN_STUDIES[name])
        status = max(status, run(samples, arguments.seed, jobs))
    return status


def _campaign_study(study: CampaignStudy, samples: Samples, seed: int, jobs: int) -> int:
    rehearsals = study.plan(samples, seed)
    with console.progress() as progress:
        tally = Tally(progress=progress)
        findings = study.judge(rehearse(rehearsals, tally, jobs=jobs))
    sizes = ", ".join(map(str, sorted({each.campaign.wfi.size for each in rehearsals})))
    setting = f"Seed {seed}; simulated campaigns: {len(rehearsals)}; WFI's side in pixels: {sizes}."
    print(textwrap.fill(f"{study.caption} {setting}", 100, break_on_hyphens=False), end="\n\n")
    console.print_table(findings.headings, findings.rows)
    if findings.failures or tally.failed:
        print("", *(f"MISSED: {text}" for text in findings.failures), sep="\n")
        print(f"FAILED. Targets missed: {len(findings.failures)}. Unfinished runs: {len(tally.failed)}.")
        return FAILED
    print("\nEvery target is met.")
    return DONE


def _paper_studies(samples: Samples, seed: int, jobs: int) -> int:
    pipelines = [Pipeline.load(name) for name in _COLUMNS]
    with console.progress() as progress:
        tally = Tally(progress=progress)
        rows = run_studies(STUDIES, pipelines, samples, tally, seed=seed, jobs=jobs)
    print(textwrap.fill(_preamble(samples, seed), 100, break_on_hyphens=False), end="\n\n")
    console.print_table(("STUDY", "FIGURE, %", "PAPER", *_COLUMNS.values(), "REQUIRED", ""), _cells(rows))
    missed = sum(bool(row.missed_by) for row in rows)
    if missed or tally.failed:
        print(f"\nFAILED. Requirements missed: {missed}. Runs that did not finish: {len(tally.failed)}.")
        return FAILED
    print("\nBoth pipelines meet every requirement.")
    return DONE


def _preamble(samples: Samples, seed: int) -> str:
    size = "full size" if samples.scale == 1 else f"{samples.scale:g} of the real side"
    return (
        "Our scenes are simulated. They are not the paper's, and they start at L1B, where the paper's "
        "start at L0, so its figures are a guide and not a like-for-like comparison. "
        f"Seed {seed}; {samples.hole_images} images for each channel and size of hole; "
        f"{samples.cross_cal_images} images for cross-calibration; an IPH map from {samples.days} days, with "
        f"a nadir frame every {samples.wfi_every_hours:g} hours and {samples.off_nadir} off-nadir frames. "
        f"Images are {size}; cross-calibration halves NFI's, and has a tenth of the stars."
    )


def _cells(rows: Sequence[Row]) -> Iterator[tuple[object, ...]]:
    for row, previous in zip(rows, (None, *rows), strict=False):
        figure, title = row.figure, "" if previous and previous.study == row.study else row.study
        values = (None if math.isnan(row.values[name]) else f"{row.values[name]:z.2f}" for name in _COLUMNS)
        required = None if figure.limit is None else f"within {figure.limit:g}"
        missed = " and ".join(_COLUMNS[name].lower() for name in row.missed_by)
        yield title, figure.label, figure.paper, *values, required, missed and f"MISSED by {missed}"
