"""Do the stated errors hold? Campaigns with every flaw, each in another season, scene and instrument."""

from collections.abc import Sequence
from datetime import timedelta

import numpy as np
from scipy.stats import norm

from gcicorr.engine.pipeline.pipeline import Pipeline
from gcicorr.simulate import PRESETS, Campaign
from gcicorr.simulate.seeds import generator
from gcicorr.validation.findings import CampaignStudy, Findings
from gcicorr.validation.rehearsal import Rehearsal, Score, resized
from gcicorr.validation.study import FIRST_SEED, Samples

_SCENES = ("bright", "galactic", "jupiter", "equinox", "moon", "faint")
_RESAMPLINGS = ("bilinear", "cubic", "two_pass", "bilinear")

_TOLERANCE = 2.5
"""Binomial standard deviations, with a campaign for a trial, by which the coverage may be off."""


def varied_campaign(seed: int) -> Campaign:
    """Return ``flight`` with its season, orbit, exosphere, optics, noise and registration drawn afresh."""
    flight, random = PRESETS["flight"], generator(seed, "varied campaign")

    def camera(sigma: float, dnvar: float) -> dict[str, float]:
        return {
            "psf_sigma": sigma * random.uniform(0.85, 1.15),
            "psf_gamma": sigma * random.uniform(0.07, 0.16),
            "psf_ellipticity": random.uniform(0, 0.12),
            "psf_angle": random.uniform(0, 180),
            "dnvar": dnvar * random.uniform(0.7, 1.5),
        }

    return flight.changed(
        seed=seed,
        start=flight.start + timedelta(days=int(random.integers(365))),
        roll=random.uniform(-3, 3),
        orbit={"phase": random.uniform(0, 360), "north_km": random.uniform(-2.5e5, 2.5e5)},
        exosphere=PRESETS[_SCENES[seed % len(_SCENES)]].exosphere.model_dump(),
        nfi=camera(flight.nfi.psf_sigma, flight.nfi.dnvar),
        wfi=camera(flight.wfi.psf_sigma, flight.wfi.dnvar),
        sky={"iph_damping": random.uniform(0.5, 1)},
        atmosphere={"drift_per_day": random.normal(0, flight.atmosphere.drift_per_day)},
        flaws={
            "resampling": _RESAMPLINGS[random.integers(len(_RESAMPLINGS))],
            "detector_angles": random.uniform(-30, 30, 2).tolist(),
            "vignetting": flight.flaws.vignetting * random.uniform(0, 2),
            "flat_slope": flight.flaws.flat_slope * random.uniform(0.5, 1.5),
        },
    )


def coverage_row(label: str, sigmas: np.ndarray, campaigns: int) -> tuple[list[object], list[str]]:
    """Return a table's row for errors in units of the stated one, and how they depart from a Gaussian's.

    An error that is NaN was not stated, and counts as outside.
    """
    row: list[object] = [label, sigmas.size]
    failures = []
    for multiple in (1, 2):
        fraction, ideal = np.mean(np.abs(sigmas) < multiple), 2 * norm.cdf(multiple) - 1
        row.append(f"{100 * fraction:.0f}")
        if not abs(fraction - ideal) <= _TOLERANCE * np.sqrt(ideal * (1 - ideal) / campaigns):
            failures.append(
                f"{label}: {fraction:.0%} of the errors are within {multiple} sigma, not {ideal:.0%}"
            )
    return [*row, f"{np.sqrt(np.mean(sigmas**2)):.2f}", f"{np.abs(sigmas).max():.1f}"], failures


COVERAGE_HEADINGS = ("Cases", "Within 1 sigma, %", "Within 2, %", "Rms", "Worst")


def _plan(samples: Samples, seed: int) -> list[Rehearsal]:
    rehearsals = []
    for fraction in samples.coverage_scales:
        for number in range(samples.coverage_campaigns):
            campaign = resized(varied_campaign(FIRST_SEED * (1 + seed) + number), fraction)
            sizes = f"{campaign.nfi.size} and {campaign.wfi.size} pixels"
            rehearsals.append(Rehearsal(sizes, campaign, {"default": Pipeline.load()}))
    return rehearsals


def _judge(scores: Sequence[Score]) -> Findings:
    rows, failures = [], []
    for sizes in sorted({each.rehearsal for each in scores}):
        nfi, wfi = (
            [each for each in scores if (each.rehearsal, each.channel) == (sizes, name)]
            for name in ("NFI", "WFI")
        )
        for label, sigmas in (
            ("WFI at 20-30 Earth radii", [each.background_sigmas for each in wfi]),
            ("NFI's background", [each.background_sigmas for each in nfi]),
            ("Bins at NFI's limb", [each.limb_sigmas for each in nfi]),
        ):
            row, missed = coverage_row(
                f"{label}, {sizes}", np.hstack(sigmas), len({each.seed for each in wfi})
            )
            rows.append(row)
            failures += missed
    return Findings(["Error over the stated one", *COVERAGE_HEADINGS], rows, failures)


STUDY = CampaignStudy(
    "True errors over stated ones, in campaigns with every flaw that differ in season, exosphere, PSF, noise "
    "and registration. Ideally 68% are within one sigma and 95% within two.",
    _plan,
    _judge,
)
