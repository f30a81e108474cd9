"""The flaws of flight images by name, each at the size that is estimated for flight."""

from typing import Any

from gcicorr.core.errors import ConfigError, did_you_mean
from gcicorr.simulate.campaign import Campaign

FLAWS: dict[str, dict[str, Any]] = {
    "resampling": {"flaws": {"resampling": "bilinear", "detector_angles": (-7.0, 12.0)}},
    "bad_pixels": {"flaws": {"hot_share": 0.0008, "dead_share": 0.0002, "tracks": 60}},
    "saturation": {"flaws": {"saturation": (12e3, 120e3)}},
    "stripes": {"flaws": {"stripe_sigmas": 0.4, "half_step_sigmas": 0.4, "detector_angles": (-7.0, 12.0)}},
    "flat_field": {"flaws": {"vignetting": 0.015, "flat_slope": 0.01, "flat_scatter": 0.005}},
    "laboratory_psf": {"references": {"psf_narrow_percent": 20, "psf_wings": 0.625, "psf_round": True}},
    "pointing": {"flaws": {"pointing_pixels": (0.7, 0.2)}},
    "stray_light": {"flaws": {"stray_share": 0.125}},
    "no_noise_keywords": {"noise_keywords": False},
    "ageing": {"flaws": {"ageing_per_year": (0.03, 0.01)}, "atmosphere": {"drift_per_day": 0.002}},
    "moving_sky": {"sky": {"iph_model": "hot_gas"}},
}
"""For each flaw, the arguments of `Campaign.changed` that switch it on."""


def with_flaws(campaign: Campaign, *names: str) -> Campaign:
    """Return a campaign with the named `FLAWS` at their flight sizes, and the others switched off.

    Examples
    --------
    >>> with_flaws(Campaign(), "stripes", "pointing").flaws.stripe_sigmas
    0.4
    """
    for name in names:
        if name not in FLAWS:
            raise ConfigError(f"unknown flaw '{name}'. {did_you_mean(name, FLAWS)}")
    defaults = Campaign().model_dump()
    for changes in FLAWS.values():
        campaign = campaign.changed(**_same_keys(changes, defaults))
    for name in names:
        campaign = campaign.changed(**FLAWS[name])
    return campaign


def _same_keys(changes: dict[str, Any], source: dict[str, Any]) -> dict[str, Any]:
    """Return the values that `source` has for the keys of `changes`, section by section."""
    return {
        key: _same_keys(value, source[key]) if isinstance(value, dict) else source[key]
        for key, value in changes.items()
    }
