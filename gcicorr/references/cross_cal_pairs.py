"""Building the table of a `CrossCal` from the summaries of its frames."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime

import numpy as np

from gcicorr.algorithms.cross_cal.daily import agreeing_pairs, mean_of_pairs
from gcicorr.algorithms.cross_cal.ratios import pair_ratio
from gcicorr.algorithms.cross_cal.stray_light import stray_light_corrections
from gcicorr.core.errors import MissingReferenceError, collect_warnings
from gcicorr.instrument.observation import Observation
from gcicorr.instrument.sequences import Pair
from gcicorr.references.solar_flux import DAY, SolarFlux

Columns = dict[str, np.ndarray]

MISSHAPEN, DISAGREES = -1, -2
"""What stands in ``row`` for a pair that is in no row."""

CAUSES = {
    MISSHAPEN: "its pair is an outlier: the two differ in shape, or share too little sky (see max_scatter)",
    DISAGREES: "its pair is an outlier: the ratio is not that of the others, as from stray light",
}


def measure_day(
    pairs: Sequence[Pair],
    summaries: Mapping[Observation, Columns],
    *,
    edges: np.ndarray,
    max_scatter: float,
    average: bool,
) -> Columns:
    """Measure one day's pairs.

    Parameters
    ----------
    average
        Whether the pairs of one kind share a row.

    Returns
    -------
    dict
        The columns of `CrossCal.pairs`, and ``gap``, the seconds by which the numerator is later. One more
        array, ``row``, gives for each pair its row, or the key of `CAUSES` that says why it has none.
    """
    ratios, kinds = {}, defaultdict(list)
    for index, (first, second) in enumerate(pairs):
        if all(np.array_equal(summaries[frame]["edges"], edges) for frame in (first, second)):
            ratio = pair_ratio(summaries[first]["cells"], summaries[second]["cells"], edges)
            if ratio and ratio.scatter <= max_scatter:
                ratios[index] = ratio
                kinds[(first.configuration, second.configuration) if average else index].append(index)
    table, rows = defaultdict(list), np.full(len(pairs), MISSHAPEN)
    for number, members in enumerate(kinds.values()):
        used = np.array(members)[agreeing_pairs([ratios[index] for index in members])]
        rows[members], rows[used] = DISAGREES, number
        first, second = pairs[used[0]]
        times = np.array([[frame.middle.timestamp() for frame in pairs[index]] for index in used])
        unknown = np.full(2, np.nan)  # Summaries of version 0.1 have no geometry and no psf_error.
        geometry = np.max([summaries[frame].get("geometry", unknown) for frame in (first, second)], axis=0)
        psf_errors = [summaries[frame].get("psf_error", 0.0) for frame in (first, second)]
        row = {
            "time": times[:, 0].mean(),
            "gap": np.mean(times[:, 0] - times[:, 1]),
            "numerator": first.configuration,
            "denominator": second.configuration,
            **vars(mean_of_pairs([ratios[index] for index in used])),
            "psf_error": abs(np.nan_to_num(psf_errors[0] - psf_errors[1])),
            "distance": geometry[0],
            "pixel": geometry[1],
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


def correct_for_sun(table: Columns, flux: SolarFlux) -> None:
    """Divide out of each ratio the Sun's change between its two exposures, where the series tells it."""
    for row, (time, gap) in enumerate(zip(table["time"], table["gap"], strict=True)):
        try:
            with collect_warnings():
                later, earlier = (flux.at(datetime.fromtimestamp(each, UTC)) for each in (time, time - gap))
        except MissingReferenceError:
            continue
        table["ratio"][row] /= later / earlier


def correct_for_stray_light(table: Columns, window: float) -> None:
    """Take stray light out of the ratios. The cells of such a row would mislead, and are blanked."""
    top, bottom = (np.char.partition(table[side], "/")[:, 0] for side in ("numerator", "denominator"))
    shares, errors = stray_light_corrections(
        table["offset"], table["offset_error"], table["time"] / DAY, top != bottom, window
    )
    table["ratio"] *= 1 - shares
    table["error"] = np.hypot(table["error"], errors)
    table["by_cell"][shares != 0] = np.nan
