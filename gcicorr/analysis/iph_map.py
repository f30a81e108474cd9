"""Open an IPH map as an image."""

from datetime import datetime
from os import PathLike
from pathlib import Path

from astropy import units as u
from astropy.nddata import CCDData, StdDevUncertainty

from gcicorr.core.errors import ConfigError, naming
from gcicorr.geometry import dates
from gcicorr.references.iph_map import IphMap
from gcicorr.references.iph_planes import icrs_wcs
from gcicorr.references.solar_flux import SolarFlux


def read_iph_map(
    path: str | PathLike[str],
    date: str | datetime | None = None,
    *,
    solar_flux: str | PathLike[str] | None = None,
    plane: str = "sky",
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

    Returns
    -------
    CCDData
        Rows are ecliptic latitude and columns longitude; the WCS gives ICRS. The sky is in DN/s/sr of
        WFI/LyaN for a solar flux of ``meta["SOLFLUX"]``, and NaN where it is unknown.
    """
    if plane not in ("sky", "time"):
        raise ConfigError(f"plane must be 'sky' or 'time', not {plane!r}")
    with naming(Path(path)):
        iph = IphMap.read(Path(path))
    if date is not None:
        when = date if isinstance(date, datetime) else dates.parse(str(date))
        iph = iph.at(when, SolarFlux.read(Path(solar_flux)) if solar_flux else None)
    about = {"wcs": icrs_wcs(iph.grid), "meta": {key: value for key, (value, _) in iph.cards().items()}}
    if plane == "time":
        return CCDData(iph.seconds.copy(), unit=u.s, **about)
    error = None if iph.uncertainty is None else StdDevUncertainty(iph.uncertainty)
    return CCDData(iph.sky.copy(), unit="DN / (s sr)", uncertainty=error, **about)
