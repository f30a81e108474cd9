"""Ready-made campaigns."""

from typing import Any

from gcicorr.simulate.campaign import Campaign
from gcicorr.simulate.flaws import FLAWS, with_flaws

_FAINT = Campaign().changed(seed=1)
_BRIGHT = _FAINT.changed(seed=2, start="2027-04-05", exosphere={"radiance_at_5": 5000, "radiance_at_25": 115})
_FLIGHT = with_flaws(_BRIGHT, *FLAWS).changed(
    seed=9,
    start="2026-04-02",
    days=24,
    schedule={"wfi_every_hours": 24, "slews": "stars", "off_nadir_wfi": 6, "off_nadir_nfi": 2},
    sky={"solar_irregularity": 0.02},
    nfi={"psf_sigma": 1.3, "psf_ellipticity": 0.08},
    wfi={"psf_sigma": 0.95, "psf_ellipticity": 0.05},
)
_TINY: dict[str, Any] = {
    "nfi": {"size": 256, "psf_radius": 12},
    "wfi": {"size": 128, "psf_radius": 8, "ripple_radius": 16},
    "ripple": {"width": 6},
    "stars": {"count": 10_000},
}

PRESETS: dict[str, Campaign] = {
    "tiny": _BRIGHT.changed(
        seed=3,
        schedule={"wfi_every_hours": 48, "off_nadir_wfi": 4, "off_nadir_nfi": 1, "scored_pairs": 1},
        **_TINY,
    ),
    "demo": _BRIGHT.changed(
        seed=4,
        schedule={"wfi_every_hours": 24},
        nfi={"size": 512, "psf_radius": 18},
        wfi={"size": 256, "psf_radius": 14, "ripple_radius": 13},
        ripple={"width": 9},
        stars={"count": 30_000},
        references={"standin": True},
    ),
    "faint": _FAINT,
    "bright": _BRIGHT,
    "flight": _FLIGHT,
    "ageing": _FLIGHT.changed(
        seed=12, days=21, stars={"variable_fraction": 0.2}, flaws={"ageing_per_year": (0.36, 0.6)}
    ),
    "tiny_flight": _FLIGHT.changed(**_TINY).changed(
        seed=10, schedule={"wfi_every_hours": 48, "scored_pairs": 1}
    ),
    "storm": _FLIGHT.changed(**_TINY).changed(
        seed=11,
        days=12,
        schedule={"wfi_every_hours": 6, "nfi_every_hours": 24, "off_nadir_wfi": 3, "off_nadir_nfi": 0},
        exosphere={"storm_factor": 1.05, "storm_outer_factor": 1.25, "storm_days": (5.5, 8)},
    ),
    "galactic": _BRIGHT.changed(
        seed=5,
        start="2026-12-22",
        roll=-2,
        nfi={"psf_sigma": 1.5, "psf_gamma": 0.1, "dnvar": 350},
        wfi={"psf_sigma": 1.0, "psf_gamma": 0.07, "dnvar": 60},
        exosphere={"radiance_at_25": 70, "halo": "exponential", "halo_scale": 9},
    ),
    "jupiter": _FAINT.changed(
        seed=6,
        start="2027-02-02T14:00",
        roll=25,
        orbit={"phase": 350, "north_km": -2e4},
        nfi={"psf_sigma": 1.0, "psf_gamma": 0.2, "psf_ellipticity": 0.15, "dnvar": 180},
        wfi={"psf_sigma": 0.75, "psf_gamma": 0.14, "psf_ellipticity": 0.1},
        exosphere={"radiance_at_5": 3500, "radiance_at_25": 30, "halo": "truncated", "halo_index": 3},
        ripple={"azimuth": 100},
    ),
    "equinox": _BRIGHT.changed(
        seed=7,
        start="2026-09-18",
        roll=-70,
        noise_keywords=False,
        orbit={"phase": 335, "north_km": -2.5e5},
        nfi={"dnvar": 420, "rdnoise": 900},
        wfi={"dnvar": 160, "rdnoise": 1200},
        exosphere={"radiance_at_25": 140, "halo": "chamberlain", "halo_scale": 8, "day_night": 0.2},
    ),
    "moon": _BRIGHT.changed(
        seed=8,
        start="2027-06-13T20:00",
        roll=-1.5,
        orbit={"phase": 20, "north_km": 3e4},
        nfi={"psf_sigma": 1.35, "psf_gamma": 0.18},
        wfi={"psf_sigma": 0.95},
        exosphere={"radiance_at_25": 90, "halo_scale": 10, "halo_index": 4.2, "variation": 0.03},
        ripple={"azimuth": 280},
    ),
}
