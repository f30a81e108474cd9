"""An IPH map as an image, in the detector's unit or in Rayleigh."""

from datetime import UTC, datetime
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from astropy import units as u
from astropy.io import fits
from astropy.nddata import CCDData, StdDevUncertainty

from gcicorr.analysis.outputs import format_key
from gcicorr.analysis.sources import library_of, load_solar_flux
from gcicorr.core.errors import ConfigError, naming
from gcicorr.core.units import PHOTONS_PER_RAYLEIGH
from gcicorr.geometry import dates
from gcicorr.instrument.observation import Selector
from gcicorr.io.atomic import atomic_path
from gcicorr.references.iph_map import FLUX_UNIT, IphMap
from gcicorr.references.iph_planes import icrs_wcs, plane_hdu
from gcicorr.references.responsivity import Responsivity
from gcicorr.references.solar_flux import SolarFlux

KIND, _VERSION = "iph_radiance", 1


def read_iph_map(
    path: str | PathLike[str],
    date: str | datetime | None = None,
    *,
    solar_flux: str | PathLike[str] | None = None,
    plane: str = "sky",
    responsivity: Any = None,
) -> CCDData:
    """Open an IPH map of any format, with a WCS that astropy and reproject read rightly.

    Maps of format 1 have an ecliptic WCS, which astropy takes for RA/Dec, up to 23 degrees off.

    Parameters
    ----------
    path
        The map's file; ``gcicorr caldb list`` gives the paths.
    date
        The time (UTC) for which to draw a fitted map. The default is that of its last frame.
    solar_flux
        A table of solar flux. With it and `date`, the map holds that date's delayed and damped sunlight.
    plane
        ``"sky"``, or ``"time"`` for how long each cell has been measured.
    responsivity
        A table of responsivities. With it, `date` and `solar_flux`, the sky is in Rayleigh.

    Returns
    -------
    CCDData
        Rows are ecliptic latitude and columns longitude; the WCS gives ICRS. Without `responsivity`
        the sky is in DN/s/sr of WFI/LyaN for a solar flux of ``meta["SOLFLUX"]``. Where unknown, it is NaN.
    """
    if plane not in ("sky", "time"):
        raise ConfigError(f"plane must be 'sky' or 'time', not {plane!r}")
    if responsivity is not None and (date is None or solar_flux is None):
        raise ConfigError("a map in Rayleigh needs a date and the solar flux, as well as the responsivity")
    with naming(Path(path)):
        iph = IphMap.read(Path(path))
    scale, unit, cards = 1.0, u.Unit("DN / (s sr)"), iph.cards()
    if date is not None:
        when, flux = (
            date if isinstance(date, datetime) else dates.parse(str(date)),
            load_solar_flux(solar_flux),
        )
        iph = iph.at(when, flux)
        cards = iph.cards()
        if responsivity is not None and flux:
            table = library_of("responsivity", responsivity).load(("responsivity",), (), Selector())
            (scale, cards), unit = _to_rayleigh(iph, when, flux, table["responsivity"]), u.R
    about = {"wcs": icrs_wcs(iph.grid), "meta": {key: value for key, (value, _) in cards.items()}}
    if plane == "time":
        return CCDData(iph.seconds.copy(), unit=u.s, **about)
    error = None if iph.uncertainty is None else StdDevUncertainty(scale * iph.uncertainty)
    return CCDData(scale * iph.sky, unit=unit, uncertainty=error, **about)


def write_iph_radiance(
    iph: IphMap, date: datetime, solar_flux: SolarFlux, responsivity: Responsivity, path: Path
) -> None:
    """Write a map that `IphMap.at` drew for a date as a FITS image in Rayleigh, with its error."""
    scale, cards = _to_rayleigh(iph, date, solar_flux, responsivity)
    hdus = fits.HDUList([plane_hdu(None, scale * iph.sky, "R")])
    hdus[0].header.update(cards)
    hdus[0].header["COMMENT"] = f"{format_key(KIND)} {_VERSION}"
    hdus[0].header["COMMENT"] = "UNCERT leaves out the errors of the responsivity and of the solar flux."
    if iph.uncertainty is not None:
        hdus.append(plane_hdu("UNCERT", scale * iph.uncertainty, "R"))
    with atomic_path(path) as draft:
        hdus.writeto(draft)


def _to_rayleigh(
    iph: IphMap, date: datetime, solar_flux: SolarFlux, responsivity: Responsivity
) -> tuple[float, dict[str, tuple[Any, str]]]:
    """Return the Rayleigh in one unit of a map on a date, and the keywords of the converted map.

    IPH is lit far from Earth, so the flux is that at 1 au.
    """
    date = date if date.tzinfo else date.replace(tzinfo=UTC)
    flux, response = solar_flux.at(date), responsivity.value("WFI", "LyaN", time=date)
    cards = iph.cards() | {
        "SOLFLUX": (flux, "[ph/s/cm2/A] Solar flux at 1 au on that date"),
        "RESPONS": (response, "[DN cm2/ph] Ly-alpha responsivity used"),
    }
    if iph.standin or solar_flux.standin or responsivity.at("WFI", "LyaN", time=date).standin:
        cards["STANDIN"] = True, "It rests on a stand-in reference"
    return 4 * np.pi * flux / FLUX_UNIT * iph.scale(date)[0] / response / PHOTONS_PER_RAYLEIGH, cards
