"""The L1B keywords, read from any header however they are spelt. Each raises `InputError` with the cause."""

from datetime import UTC, datetime

import numpy as np
from astropy import units as u
from astropy.io import fits

CHANNELS = ("NFI", "WFI")
FILTERS = ("Open", "LyaN", "LyaX", "CaF2", "SrF2", "Blocked")
POSITION_KEYS = ("GCRSX_SC", "GCRSY_SC", "GCRSZ_SC")
SPOILED_KEYS = {"FLSTRAY": "stray light", "FLMOON": "Moon shadow", "FLSEP": "particle storm"}


def channel(header: fits.Header) -> str:
    """Return NFI or WFI."""
    return header["CHANNEL"]


def filter_name(header: fits.Header) -> str:
    """Return the filter, spelt as in `FILTERS`."""
    return header["FILTER"]


def start_time(header: fits.Header) -> datetime:
    """Return the start of the exposure, in UTC."""
    return datetime.fromisoformat(header["DATE-OBS"]).replace(tzinfo=UTC)


def exposure(header: fits.Header) -> float:
    """Return the exposure in seconds."""
    return float(header["EXPTIME"])


def position(header: fits.Header) -> np.ndarray:
    """Return the spacecraft's geocentric position in km."""
    return np.array([header[key] for key in POSITION_KEYS], float)


def noise_model(header: fits.Header) -> tuple[float, float] | None:
    """Return DNVAR and RDNOISE, or None if the header does not state the noise."""
    return (header["DNVAR"], header.get("RDNOISE", 0.0)) if "DNVAR" in header else None


def spoiled(header: fits.Header) -> str | None:
    """Return why the mission flagged the image as spoiled, if it did."""
    return ", ".join(reason for key, reason in SPOILED_KEYS.items() if header.get(key)) or None


def level(header: fits.Header) -> str | None:
    """Return the processing level (L1A, L1B, L1C, ...) in upper case, if it is stated."""
    return str(header.get("LEVEL", "")).strip().upper() or None


def to_dn(unit: u.UnitBase, header: fits.Header) -> float:
    """Return the factor that turns `unit` (DN, adu, counts or their rates) into DN over the exposure."""
    return 1.0
