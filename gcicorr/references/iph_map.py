"""The map of interplanetary hydrogen."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from typing import Any, Self

import numpy as np
from astropy.io import fits

from gcicorr.algorithms.iph.estimate import IphEstimate, Settings, Target, from_fixed_map
from gcicorr.algorithms.iph.lookup import look_up
from gcicorr.algorithms.iph.maps import draw_maps
from gcicorr.algorithms.iph.model import SkyModel, ageing_error
from gcicorr.algorithms.iph.sunlight import SolarHistory, damping_error
from gcicorr.algorithms.iph.windows import DatedSky
from gcicorr.core.errors import InputError
from gcicorr.geometry import dates
from gcicorr.geometry.clock import iso
from gcicorr.geometry.frames import to_ecliptic
from gcicorr.geometry.skygrid import SkyGrid
from gcicorr.priors.iph import IphPriors
from gcicorr.references.fitted import FittedReference, native, table_columns, table_hdu
from gcicorr.references.iph_planes import plane_hdu, read_plane
from gcicorr.references.solar_flux import DAY, SolarFlux

FLUX_UNIT = 1e11
"""The solar line-centre flux, in photons/s/cm2/A, for which the map gives the signal."""

_SCALE_MEMORY = 0.6 * DAY
"""How long an error of the solar flux lasts, when daily values are interpolated."""

_SKY_PRECISION, _ERROR_PRECISION, _TIME_PRECISION = 5e-4, 0.1, 0.1
"""A fitted map's planes are rounded to these fractions of its median, smallest error and shortest time.

That is far below their errors, and keeps a year's file small. Images are corrected from the models, which
are exact.
"""

_SIGNAL_UNIT = "DN / (s sr)"


@dataclass(eq=False)
class IphMap(FittedReference):
    """IPH on the ecliptic sky, as WFI/LyaN sees it.

    A map that ``iph_map`` has fitted holds `models`, which give the sky of any date; its planes show that
    of its last frame. Any other map is *fixed*: its planes serve every date.

    Attributes
    ----------
    sky, uncertainty : ndarray, shape (n, 2n)
        In DN/s/sr for a solar flux of `FLUX_UNIT`; NaN where unknown. The published method states
        no uncertainty.
    seconds : ndarray, shape (n, 2n)
        How long each cell has been measured.
    frames
        In maps of format 1, for each nadir frame that was fitted: its ``time`` (POSIX seconds, rising),
        and the ``scale`` by which it was brighter than the solar flux implies.
    separated
        Whether off-nadir frames told the sky from the outer exosphere.
    models
        One for each window of time.
    span, frame_count
        The times of the first and the last frame that went in, and the number of frames.
    date
        The time for which the planes are drawn.
    """

    kind = "iph_map"
    made_by = "iph_map"
    hint = "give 'gcicorr process' or 'gcicorr run iph_map' WFI nadir frames and off-nadir frames"
    format_version = 3
    max_age = math.inf  # iph_subtract judges the age, from the whole span.

    sky: np.ndarray
    seconds: np.ndarray
    uncertainty: np.ndarray | None = None
    frames: Mapping[str, np.ndarray] | None = None
    separated: bool = False
    models: Sequence[SkyModel] = ()
    span: tuple[datetime, datetime] | None = None
    frame_count: int = 0
    date: datetime | None = None

    @property
    def grid(self) -> SkyGrid:
        """The grid of the planes."""
        return SkyGrid(180 / len(self.sky))

    def at(
        self, date: datetime, solar_flux: SolarFlux | None = None, priors: IphPriors | None = None
    ) -> Self:
        """Return the fixed map of one date.

        Parameters
        ----------
        date
            A time with no zone is UTC.
        solar_flux
            With it, the map times that date's flux over `FLUX_UNIT` is that date's IPH, delay and damping
            included. Without, the Sun is taken to be steady.
        priors
            How the uncertainty grows away from the fitted dates. By default, the built-in values.
        """
        if not self.models:
            return self
        date = date if date.tzinfo else date.replace(tzinfo=UTC)
        day = date.timestamp() / DAY
        if solar_flux:
            solar_flux.at(date)  # Refuses a date that the table does not reach.
        sun = solar_history(solar_flux, day, day) if solar_flux else None
        sky, error = draw_maps(self.models, self.grid, day, priors or IphPriors(), sun)
        nearest = min(self.models, key=lambda model: model.age(day))
        fixed = replace(self, sky=sky, uncertainty=error, separated=nearest.separated, models=(), date=date)
        fixed.standin = self.standin or bool(solar_flux and solar_flux.standin)
        fixed.time, fixed.until = _whole_days(date, date)
        return fixed

    def sky_for(self, time: datetime, directions: np.ndarray) -> DatedSky | None:
        """Return a field's fitted sky, given some ICRS lines of sight; None if no model reaches."""
        return DatedSky.choose(self.models, time.timestamp() / DAY, *to_ecliptic(directions.reshape(-1, 3)))

    def age(self, time: datetime) -> float:
        """Return the days from a time to the dates for which the map holds; 0 if it states none."""
        if self.models:
            return min(model.age(time.timestamp() / DAY) for model in self.models)
        first, last = self.time or time, self.until or self.time or time
        return max((first - time).total_seconds(), (time - last).total_seconds(), 0) / DAY

    def is_drawn_for(self, time: datetime) -> bool:
        """Say whether the planes show the sky of this very day."""
        return self.date is not None and abs(time - self.date) < timedelta(days=1)

    def scale(self, time: datetime) -> tuple[float, float]:
        """Return a fixed map's correction to the solar flux, and the fraction of its error that is left.

        It is interpolated between the nearest `frames`, and fades to 1 away from them.
        """
        if self.frames is None or not len(self.frames["time"]):
            return 1.0, 1.0
        now, times = time.timestamp(), self.frames["time"]
        trust = float(np.exp(-0.5 * (np.abs(times - now).min() / _SCALE_MEMORY) ** 4))
        return 1 + trust * (float(np.interp(now, times, self.frames["scale"])) - 1), (1 - trust**2) ** 0.5

    def fixed_estimate(self, target: Target, solar_flux: SolarFlux, settings: Settings) -> IphEstimate:
        """Return an image's IPH from the planes."""
        time, priors = target.exposure.middle, settings.priors
        day = time.timestamp() / DAY
        sun = solar_history(solar_flux, day, day)
        flux_error = sun.error_at(day, settings.flux_error, priors)
        if not self.is_drawn_for(time):  # It is made to follow the day's flux in full, which IPH does not.
            flux_error = math.hypot(flux_error, damping_error(sun, day, priors))
        scale, uncorrected = self.scale(time)
        return from_fixed_map(
            target,
            *look_up(self.sky, self.uncertainty, self.grid, target.image.view.camera, priors.unknown_error),
            settings,
            scale=scale,
            separated=self.separated,
            age_error=ageing_error(self.age(time), priors),
            flux_error=uncorrected * flux_error,
        )

    @classmethod
    def from_hdus(cls, hdus: fits.HDUList) -> Self:
        header = hdus[0].header
        sky, seconds = read_plane(hdus, "SKY" if "SKY" in hdus else 0), read_plane(hdus, "TIME")
        uncertainty = read_plane(hdus, "UNCERT") if "UNCERT" in hdus else None
        shapes = {plane.shape for plane in (sky, seconds, uncertainty) if plane is not None}
        if shapes != {(len(sky), 2 * len(sky))}:
            raise InputError("the IPH map, its TIME and its UNCERT must cover the whole sky, in square cells")
        frames = table_columns(hdus["FRAMES"]) if "FRAMES" in hdus else None
        first, last, date = (_date(header, key) for key in ("DATE-BEG", "DATE-END", "DATE-OBS"))
        if frames and len(frames["time"]) and not first:
            first, last = (datetime.fromtimestamp(time, UTC) for time in frames["time"][[0, -1]])
        models = _read_models(hdus["MODELS"]) if "MODELS" in hdus else ()
        span = (first, last) if first and last else None
        count = int(header.get("NFRAMES", 0))
        iph = cls(sky, seconds, uncertainty, frames, bool(header.get("IPHSEP")), models, span, count, date)
        if start := _date(header, "USEAFTER"):
            iph.time = start
        elif date and not models:
            iph.time, iph.until = _whole_days(date, date)
        elif first:
            iph.time, iph.until = _whole_days(first, last or first)
        return iph

    def to_hdus(self) -> Iterable[Any]:
        sky_step = error_step = time_step = None
        if self.models and self.uncertainty is not None:
            sky_step = _SKY_PRECISION * float(np.nanmedian(np.abs(self.sky[::3, ::3])))
            error_step = _ERROR_PRECISION * float(np.nanmin(self.uncertainty))
            shortest = self.seconds.min(where=self.seconds > 0, initial=DAY)
            time_step = _TIME_PRECISION * float(shortest)
        sky = plane_hdu("SKY" if sky_step else None, self.sky, _SIGNAL_UNIT, sky_step)
        primary = fits.PrimaryHDU() if sky_step else sky
        primary.header.update(self.cards())
        if sky_step:
            primary.header["COMMENT"] = "The map is in extension SKY, for DATE-OBS. For any other date, use"
            primary.header["COMMENT"] = "gcicorr.analysis.read_iph_map or 'gcicorr caldb map --date'."
            sky.header.update(self.cards())
            yield primary
        yield sky
        yield plane_hdu("TIME", self.seconds, "s", time_step)
        if self.uncertainty is not None:
            yield plane_hdu("UNCERT", self.uncertainty, _SIGNAL_UNIT, error_step)
        if self.frames is not None:
            yield table_hdu("FRAMES", self.frames)
        if self.models:
            yield _models_hdu(self.models)

    def cards(self) -> dict[str, tuple[Any, str]]:
        """Return the value and the comment of each keyword that describes the map."""
        cards: dict[str, tuple[Any, str]] = {
            "SOLFLUX": (FLUX_UNIT, "[ph/s/cm2/A] Solar flux that the map is for"),
            "IPHSEP": (self.separated, "IPH was told apart from the outer exosphere"),
        }
        if self.span:
            cards["DATE-BEG"] = iso(self.span[0]), "Start of the first frame"
            cards["DATE-END"] = iso(self.span[1]), "End of the last frame"
            cards["NFRAMES"] = self.frame_count, "Frames that went in"
        if date := self.date or (None if self.span else self.time):
            cards["DATE-OBS"] = iso(date), "The time that the map shows"
        # Without the same dates as MJD, astropy's WCS would add them and warn.
        for key in [key for key in cards if key.startswith("DATE-")]:
            mjd = (dates.parse(cards[key][0]) - dates.MJD_ZERO).total_seconds() / DAY
            cards[key.replace("DATE", "MJD")] = mjd, f"[d] The same as {key}"
        return cards


def solar_history(
    solar_flux: SolarFlux, first: float, last: float, horizon: float = math.inf
) -> SolarHistory:
    """Sample a table for frames from day `first` to day `last`, in units of `FLUX_UNIT`.

    Rows after day `horizon` are ignored, so that a finished window does not change with them.
    """
    times, flux = solar_flux.credible
    days = times / DAY
    rows = slice(max(int(np.searchsorted(days, horizon)), 1))
    return SolarHistory.sample(days[rows], flux[rows] / FLUX_UNIT, first, last)


def _date(header: fits.Header, key: str) -> datetime | None:
    return dates.parse(str(header[key])) if header.get(key) else None


def _whole_days(first: datetime, last: datetime) -> tuple[datetime, datetime]:
    """Return the midnights before one time and after another: when a map that a user adds serves."""
    start, end = (time.replace(hour=0, minute=0, second=0, microsecond=0) for time in (first, last))
    return start, end + timedelta(days=1)


def _models_hdu(models: Sequence[SkyModel]) -> fits.BinTableHDU:
    rows = [model.to_arrays() for model in models]
    columns = [fits.Column(name, "PD()", array=[row[name] for row in rows]) for name in rows[0]]
    return fits.BinTableHDU.from_columns(columns, name="MODELS")


def _read_models(hdu: fits.BinTableHDU) -> tuple[SkyModel, ...]:
    try:
        columns = {name: hdu.data[name] for name in hdu.columns.names}
        rows = (
            {name: native(column[row]) for name, column in columns.items()} for row in range(len(hdu.data))
        )
        return tuple(SkyModel.from_arrays(row) for row in rows)
    except (KeyError, IndexError) as error:
        raise InputError(f"its MODELS table is incomplete ({error})") from error
