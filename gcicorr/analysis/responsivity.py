"""A dated table of responsivities, from the stars of many products."""

import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np
from astropy.table import Table

from gcicorr.algorithms.fitting import fit_linear
from gcicorr.algorithms.photometry.absolute import Passband, Scale, fit_scale, match_catalogue, steady_stars
from gcicorr.algorithms.photometry.sightings import Sightings
from gcicorr.algorithms.photometry.trend import Trend
from gcicorr.analysis.products import Inputs, Products, open_products
from gcicorr.core.errors import CalibrationWarning, ConfigError, InputError, warn
from gcicorr.engine.library import Library, required_caldb
from gcicorr.engine.references import References
from gcicorr.geometry import dates
from gcicorr.instrument.names import CHANNELS, LYMAN_ALPHA_FILTERS
from gcicorr.instrument.observation import Selector
from gcicorr.priors.instrument import InstrumentPriors
from gcicorr.priors.responsivity import ResponsivityPriors
from gcicorr.references.flux_standards import Catalogue, passband_for, read_catalogues, read_passbands
from gcicorr.references.responsivity import Responsivity
from gcicorr.references.responsivity_table import LYMAN_ALPHA
from gcicorr.references.solar_flux import DAY
from gcicorr.references.star_trend import StarTrend, dates_of, describe_trend
from gcicorr.toolkit.star_table import sightings_of

COLUMNS = (
    "channel",
    "filter",
    "wavelength",
    "responsivity",
    "date",
    "error",
    "change",
    "change_error",
    "standin",
)

_SLEW_MARGIN = 2 * DAY
"""Off-nadir frames this near the products in time, in seconds, are used with them."""

_WINDOW_CUTOFF, _RED_END = 1150.0, 1800.0
"""The wavelengths, in Angstrom, between which a guessed passband responds. MgF2 is opaque below the first."""

log = logging.getLogger("gcicorr")


@dataclass(frozen=True)
class Standards:
    """What gives the absolute scale: stars of known flux, and passbands by channel and filter."""

    catalogues: Sequence[Catalogue]
    passbands: Mapping[tuple[str | None, str | None], Passband]

    @classmethod
    def read(
        cls, catalogue: Iterable[str | PathLike[str]], passband: str | PathLike[str] | None
    ) -> "Standards":
        """Read the files that a user names."""
        catalogues = read_catalogues(Path(path).expanduser() for path in catalogue)
        if passband and not catalogues:
            raise ConfigError("a passband serves only with a catalogue: give --catalogue too")
        return cls(catalogues, read_passbands(Path(passband).expanduser()) if passband else {})


def responsivity_from_stars(
    inputs: Inputs,
    *,
    caldb: str | PathLike[str] | None = None,
    catalogue: str | PathLike[str] | Iterable[str | PathLike[str]] = (),
    passband: str | PathLike[str] | None = None,
    jobs: int = 1,
) -> Table:
    """Fit each camera's trend to the stars of L1C products, and return a dated table of responsivities.

    Parameters
    ----------
    caldb
        The database. It gives the responsivity to start from, the flat field, the cameras' ratio, and the
        stars of the off-nadir frames.
    catalogue, passband
        Flux standards and a table of wavelength and response, for the absolute scale. Without them, the
        scale on the first date is that of the database.

    Returns
    -------
    Table
        A row for each line of the database's table and each date: ``channel``, ``filter``, ``wavelength``,
        ``responsivity`` and its ``error`` in DN cm2/photon, ``date``, and the relative ``change`` since the
        first date with its ``change_error``. It serves as ``override_responsivity``.
    """
    standards = Standards.read([catalogue] if isinstance(catalogue, str | PathLike) else catalogue, passband)
    library = Library.open(required_caldb(caldb))
    with open_products(inputs, jobs=jobs) as products:
        table = measure_responsivity(products, library, standards)
        products.check()
    return table


def measure_responsivity(products: Products, library: Library, standards: Standards) -> Table:
    """Return the table of `responsivity_from_stars`, for products that are open already."""
    refs = library.load(["responsivity"], ["iph_map", "cross_cal", "star_trend", "priors"], Selector())
    sightings, priors = _gather(products, refs.get("star_trend")), refs.priors_of(ResponsivityPriors)
    trends = StarTrend.fit(sightings, refs.get("iph_map"), refs.get("cross_cal"), priors).trends
    if not trends:
        raise InputError("too few stars were seen on more than one day; give products of a week or more")
    rows: list[tuple] = []
    for channel in CHANNELS:
        if (trend := trends.get(channel)) is None:
            warn(CalibrationWarning(f"the stars do not decide {channel}'s trend, so it gets no rows"))
            continue
        log.info("%s", describe_trend(channel, trend))
        own = sightings[sightings.channel == channel]
        scale = _absolute_scale(channel, own, trend, standards, refs) if standards.catalogues else None
        rows += _rows(channel, trend, refs, scale)
    return Table(rows=rows, names=COLUMNS)


def _gather(products: Products, stored: StarTrend | None) -> Sightings:
    """Return the stars of the products, and those of the database's off-nadir frames of the same days."""
    measured = list(products.measure(sightings_of))
    if not measured:
        products.check()
    parts, times = [vars(own) for _, own in measured], [info.time.timestamp() for info, _ in measured]
    if stored:
        slews = stored.off_nadir
        near = (slews.time > min(times) - _SLEW_MARGIN) & (slews.time < max(times) + _SLEW_MARGIN)
        parts.append(vars(slews[near & ~np.isin(slews.time, times)]))
    return Sightings.joined(parts)


def _absolute_scale(
    channel: str, sightings: Sightings, trend: Trend, standards: Standards, refs: References
) -> tuple[float, float] | None:
    """Return the factor on a channel's table that the standards call for, and its relative error.

    It comes from the filter that decides it best. It is None if they decide it less well than the table does.
    """
    table, priors, start = refs.responsivity, refs.priors_of(ResponsivityPriors), dates_of(trend)[0]
    found = []
    for name in (name for name in LYMAN_ALPHA_FILTERS if table.has(channel, name)):
        own, known = sightings[sightings.filter == name], passband_for(standards.passbands, channel, name)
        passband = known or _guessed_passband(table, channel, name)
        if len(own) and passband and (scale := _fit_to_standards(own, trend, standards, passband, priors)):
            error = np.hypot(scale.error, priors.passband_error if known else priors.guessed_passband_error)
            factor = scale.responsivity / table.at(channel, name, time=start).value
            found.append((float(error), factor, f"{scale.stars} standards in {name}", known is not None))
    if not found:
        warn(CalibrationWarning(f"{channel} saw no star of the catalogue, so it keeps the table's scale"))
        return None
    error, factor, source, is_known = min(found)
    finding = f"{source} put {channel}'s scale at {factor:.3f} +- {error:.0%} of the table's"
    if error > priors.max_scale_error:
        need = "spectra of stars that it saw, such as CALSPEC's" if is_known else "a passband (--passband)"
        warn(CalibrationWarning(f"{finding}. That is too rough to adopt: it needs {need}"))
        return None
    log.info("%s", finding)
    return factor, error


def _fit_to_standards(
    sightings: Sightings, trend: Trend, standards: Standards, passband: Passband, priors: ResponsivityPriors
) -> Scale | None:
    """Return the responsivity on the first date, from one filter's stars; None if no standard is among them.

    A star that has a measured spectrum takes it before an extrapolated one.
    """
    stars = steady_stars(sightings, trend.response(sightings))
    spectra = {}
    for catalogue in standards.catalogues:
        for star, row in match_catalogue(stars, catalogue.directions):
            if (spectrum := catalogue.spectrum(row)) and (
                star not in spectra or not spectrum.is_extrapolated
            ):
                spectra[star] = spectrum
    matched, error = stars[np.array(list(spectra), int)], priors.extrapolation_error
    scale = fit_scale(
        matched,
        list(spectra.values()),
        passband,
        extrapolation_error=error,
        default_error=priors.spectrum_error,
    )
    if scale is None:
        return None
    # The scale is stated for the first date, and the trend carries the standards back to it.
    carried = np.interp(matched.time, trend.times, trend.error).mean()
    return scale._replace(error=float(np.hypot(scale.error, carried)))


def _guessed_passband(table: Responsivity, channel: str, name: str) -> Passband | None:
    """Return an exponential through the table's lines, which is flat below Lyman-alpha."""
    lines = sorted({row.wavelength for row in table.entries if (row.channel, row.filter) == (channel, name)})
    values = np.array([table.at(channel, name, line).value for line in lines])
    if len(lines) < 2 or not (values > 0).all():
        return None
    if (slope := fit_linear(np.vander(np.subtract(lines, LYMAN_ALPHA), 2), np.log(values)).mean[0]) >= 0:
        return None
    wavelength = np.arange(_WINDOW_CUTOFF, _RED_END, 5.0)
    return Passband(wavelength, np.exp(slope * np.maximum(wavelength - LYMAN_ALPHA, 0)))


def _rows(channel: str, trend: Trend, refs: References, scale: tuple[float, float] | None) -> Iterator[tuple]:
    """Yield a channel's rows. Its filters and lines are taken to age alike, as they share a detector."""
    when, table = dates_of(trend), refs.responsivity
    table_error = refs.priors_of(InstrumentPriors).table_error
    for line in dict.fromkeys(row[:3] for row in table.entries if row.channel == channel):
        first = table.at(*line, time=when[0])
        factor, scale_error = scale or (1.0, first.stated_error or table_error)
        for date, change, error in zip(when, trend.change.tolist(), trend.error.tolist(), strict=True):
            value = first.value * factor * np.exp(change)
            numbers = value, value * np.hypot(scale_error, error), np.expm1(change), error
            value, *others = (float(f"{number:.6g}") for number in numbers)
            yield *line, value, dates.to_text(date), *others, int(first.standin)
