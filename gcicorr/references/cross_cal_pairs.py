"""Building the tables of a `CrossCal` from the summaries of its frames."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime

import numpy as np

from gcicorr.algorithms.cross_cal.daily import group_pairs, mean_of_pairs
from gcicorr.algorithms.cross_cal.ratios import pair_ratio
from gcicorr.algorithms.cross_cal.screening import far_from_table, nonlinearity
from gcicorr.algorithms.cross_cal.stray_light import stray_light_corrections
from gcicorr.algorithms.flat.ratio import PairCells, fit_ratio_flat
from gcicorr.algorithms.scene.cells import PolarGrid
from gcicorr.instrument.names import CHANNELS, SCIENCE_FILTERS
from gcicorr.instrument.observation import Observation
from gcicorr.instrument.sequences import Pair
from gcicorr.priors.instrument import InstrumentPriors
from gcicorr.references.responsivity import Responsivity
from gcicorr.references.solar_flux import DAY, SolarFlux

Columns = dict[str, np.ndarray]

MISSHAPEN, DISAGREES, NO_OVERLAP, OFF_TABLE = -1, -2, -3, -4
"""What stands in ``row`` for a pair that is in no row."""

CAUSES = {
    MISSHAPEN: "it differs in shape from the other frame of its pair",
    DISAGREES: "its pair's ratio is not that of the other pairs",
    NO_OVERLAP: "it shares too little bright sky with the other frame of its pair",
    OFF_TABLE: "its pair's ratio is far from the table's, as from a wrong EXPTIME, gain or FILTER",
}

_MAX_PIXEL = 0.4
"""The pixel, in Earth radii, from which Earth is smaller than the PSF, and its edge rings in all cells."""

_TYPICAL_RADIUS = 4.0
"""About the mean tangent radius, in Earth radii, of the light that a pair compares."""

_FLAT_PAIRS = 20
"""A month's flat field is fitted to its own rows, and to at least this many. More would add little."""


def measure_day(
    pairs: Sequence[Pair],
    summaries: Mapping[Observation, Columns],
    grid: PolarGrid,
    priors: InstrumentPriors,
    *,
    max_scatter: float,
    average: bool,
) -> Columns:
    """Measure one day's pairs.

    Parameters
    ----------
    average
        Whether the pairs of one kind that agree share a row.

    Returns
    -------
    dict
        The columns of `CrossCal.pairs`, and ``gap``, the seconds by which the numerator is later. One more
        array, ``row``, gives for each pair its row, or the key of `CAUSES` that says why it has none.
    """
    ratios, kinds, rows = {}, defaultdict(list), np.full(len(pairs), NO_OVERLAP)
    for index, (first, second) in enumerate(pairs):
        if not all(np.array_equal(summaries[frame]["edges"], grid.edges) for frame in (first, second)):
            continue
        if ratio := pair_ratio(summaries[first]["cells"], summaries[second]["cells"], grid, priors):
            ratios[index], rows[index] = ratio, MISSHAPEN
            if ratio.scatter <= max_scatter:
                kinds[(first.configuration, second.configuration) if average else index].append(index)
    groups = [
        np.array(members)[group]
        for members in kinds.values()
        for group in group_pairs([ratios[index] for index in members], priors)
    ]
    table = defaultdict(list)
    for number, used in enumerate(groups):
        rows[used] = number
        first, second = pairs[used[0]]
        times = np.array([[frame.middle.timestamp() for frame in pairs[index]] for index in used])
        unknown = np.full(2, np.nan)  # Summaries of version 0.1 have no geometry and no psf_error.
        geometry = np.max([summaries[frame].get("geometry", unknown) for frame in (first, second)], axis=0)
        psf_errors = [summaries[frame].get("psf_error", 0.0) for frame in (first, second)]
        mean = mean_of_pairs([ratios[index] for index in used], priors)
        is_one_camera = first.channel == second.channel
        row = {
            "time": times[:, 0].mean(),
            "span": np.abs(times - times[:, 0].mean()).max(),
            "gap": np.mean(times[:, 0] - times[:, 1]),
            "numerator": first.configuration,
            "denominator": second.configuration,
            **vars(mean),
            "psf_error": abs(np.nan_to_num(psf_errors[0] - psf_errors[1])),
            "distance": geometry[0],
            "pixel": geometry[1],
            "nonlinearity": nonlinearity(mean.by_cell, mean.signal, grid, priors)
            if is_one_camera
            else np.nan,
        }
        for name, value in row.items():
            table[name].append(value.astype(np.float32) if np.ndim(value) else value)
    return {name: np.array(values) for name, values in table.items()} | {"row": rows}


def join_blocks(blocks: Sequence[Columns]) -> Columns:
    """Put results of `measure_day` end to end, and renumber their rows."""
    starts = np.cumsum([0, *(len(block.get("time", ())) for block in blocks)])
    rows = [each["row"] + start * (each["row"] >= 0) for each, start in zip(blocks, starts, strict=False)]
    filled = [block for block in blocks if "time" in block]
    table = {
        name: np.concatenate([block[name] for block in filled]) for name in (filled[0] if filled else ())
    }
    return table | {"row": np.concatenate(rows)}


def log_over_table(table: Mapping[str, np.ndarray], responsivity: Responsivity) -> np.ndarray:
    """Return the logarithm of each row's ratio over the responsivities', (rows,); NaN for a stand-in."""

    def stated(configuration: str, seconds: float) -> float:
        channel, name = configuration.split("/")
        if not responsivity.has(channel, name):
            return np.nan
        found = responsivity.at(channel, name, time=datetime.fromtimestamp(seconds, UTC))
        return np.nan if found.standin else found.value

    top, bottom = (list(map(stated, table[side], table["time"])) for side in ("numerator", "denominator"))
    return np.log(table["ratio"] * bottom / top)


def drop_off_table(
    table: Columns, rows: np.ndarray, responsivity: Responsivity, window: float, priors: InstrumentPriors
) -> tuple[Columns, np.ndarray]:
    """Return the table without the rows that the responsivities rule out, and each pair's new row."""
    excess, days = log_over_table(table, responsivity), table["time"] / DAY
    kinds = np.char.add(table["numerator"], table["denominator"])
    kept = ~far_from_table(
        excess, days, kinds, between_channels(table), of_science_filters(table), window, priors
    )
    renumbered = np.where(kept, np.cumsum(kept) - 1, OFF_TABLE)
    rows = np.where(rows < 0, rows, renumbered[rows.clip(0)])
    return {name: values[kept] for name, values in table.items()}, rows


def correct_for_sun(table: Columns, flux: SolarFlux) -> None:
    """Divide out of each ratio the Sun's change between its two exposures, where the series tells it."""
    for row, (time, gap) in enumerate(zip(table["time"], table["gap"], strict=True)):
        table["ratio"][row] /= flux.ratio(*(datetime.fromtimestamp(t, UTC) for t in (time, time - gap))) or 1


def correct_for_stray_light(table: Columns, window: float, priors: InstrumentPriors) -> None:
    """Take stray light out of the ratios, and add the column ``stray_light``."""
    offsets, is_resolved = table["offset"], resolves_earth(table)
    table["stray_light"], errors = stray_light_corrections(
        offsets * is_resolved,
        table["offset_error"],
        ringing_error(table, priors),
        table["time"] / DAY,
        between_channels(table),
        window,
        priors,
    )
    # Ringing changes from pair to pair and looks like stray light, so there the whole offset counts as error.
    errors = np.where(is_resolved, errors, np.abs(offsets))
    table["ratio"] *= 1 - table["stray_light"]
    table["error"] = np.hypot(table["error"], errors)


def fit_flats(
    table: Mapping[str, np.ndarray], edges: np.ndarray, priors: InstrumentPriors
) -> tuple[Columns, np.ndarray]:
    """Fit NFI's flat field over WFI's for each calendar month that has pairs of both.

    Returns
    -------
    flats : dict
        The columns of `CrossCal.flats`. It is empty if no pair can serve.
    misfit : ndarray, shape (rows, rings)
        The column of that name for `CrossCal.pairs`.
    """
    grid, times = PolarGrid(edges, table["by_cell"].shape[-1]), table["time"]
    columns = [table[name] for name in ("by_cell", "signal", "distance", "pixel")]
    cells = list(map(PairCells, *columns, table.get("stray_light", 0 * times)))
    usable = np.flatnonzero(between_channels(table) & [each.is_usable for each in cells])
    months = times[usable].astype("datetime64[s]").astype("datetime64[M]")
    flats, misfit = defaultdict(list), np.zeros(table["signal"].shape, np.float32)
    for month in np.unique(months):
        own = usable[months == month]
        nearest = usable[np.argsort(np.abs(times[usable] - times[own].mean()), kind="stable")[:_FLAT_PAIRS]]
        rows = np.union1d(own, nearest)
        flat, own_misfit = fit_ratio_flat([cells[row] for row in rows], grid, priors)
        misfit[own] = own_misfit[np.isin(rows, own)]
        for name, value in {"time": times[own].mean(), **flat._asdict()}.items():
            flats[name].append(value)
    return {name: np.array(values) for name, values in flats.items()}, misfit


def ringing_error(table: Mapping[str, np.ndarray], priors: InstrumentPriors) -> np.ndarray:
    """Return the relative error of each row's ratio and offset from how WFI's pixels fall on Earth's edge."""
    return priors.ringing * np.nan_to_num(table["pixel"] / _TYPICAL_RADIUS) ** 2


def resolves_earth(table: Mapping[str, np.ndarray]) -> np.ndarray:
    """Say which rows are fine enough for the pattern of their ratio to show a flaw of the cameras."""
    return ~(table["pixel"] > _MAX_PIXEL)


def between_channels(table: Mapping[str, np.ndarray]) -> np.ndarray:
    """Say which rows are NFI over WFI. No row is WFI over NFI."""
    return np.char.startswith(table["numerator"], "NFI") & np.char.startswith(table["denominator"], "WFI")


def of_science_filters(table: Mapping[str, np.ndarray]) -> np.ndarray:
    """Say which rows have a science filter on both sides."""
    names = [f"{channel}/{name}" for channel in CHANNELS for name in SCIENCE_FILTERS]
    return np.isin(table["numerator"], names) & np.isin(table["denominator"], names)
