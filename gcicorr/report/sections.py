"""The figures of the page. Their number is bounded, however many frames there are."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from gcicorr.core.frame import Frame
from gcicorr.engine.batch.workers import attempt
from gcicorr.instrument.sequences import find_pairs
from gcicorr.references.iph_map import FLUX_UNIT
from gcicorr.report import calibration_plots as plots
from gcicorr.report import style
from gcicorr.report.frame_plots import plot_profile, plot_ratio
from gcicorr.report.pictures import data_uri
from gcicorr.report.references import Shelf
from gcicorr.report.survey import TRACKED_RADIUS, Summary, Survey

T = TypeVar("T")

_MOST_PAIRS, _MOST_OOB_FITS = 3, 4
_MARKERS = {"NFI": "x", "WFI": "o"}
_PAIR_GAP = 6 * 3600.0
_NARROW, _WIDE = (4.2, 3.2), (6.2, 3.4)


@dataclass(frozen=True)
class Row:
    """Figures that belong together, by caption; or only a note that says why there are none."""

    title: str = ""
    note: str = ""
    figures: dict[str, str] = field(default_factory=dict)


def sections(survey: Survey, shelf: Shelf) -> dict[str, Callable[[], list[Row]]]:
    """Return, for each section of the page, the function that draws it."""
    makers = {
        "profiles": _profiles(survey),
        "iph": _iph(survey, shelf),
        "oob": _oob(shelf),
        "cross_cal": _cross_cal(survey, shelf),
    }
    return {name: partial(_drawn, rows) for name, rows in makers.items()}


def _drawn(rows: Iterator[Row]) -> list[Row]:
    """Return the rows. A failure becomes a note after those that were made."""
    made: list[Row] = []
    error = attempt(made.extend, rows).error
    return made if error is None else [*made, Row(note=f"Not shown. {error}")]


def _profiles(survey: Survey) -> Iterator[Row]:
    frames = {frame.seen: frame for frame in survey.frames}
    science = [seen for seen in frames if seen.is_science]
    pairs = [pair for day in find_pairs(science, _PAIR_GAP).values() for pair in day]
    pairs = [pair for pair in pairs if pair[0].channel != pair[1].channel]
    for nfi, wfi in _spread(pairs, _MOST_PAIRS):
        yield from _drawn(_pair(frames[wfi], frames[nfi]))
    if not pairs:
        yield Row(note="No NFI and WFI frames are within six hours of each other, so there is no ratio.")
        yield Row(figures=dict(map(_single, _spread(survey.frames, _MOST_PAIRS))))
    elif len(pairs) > _MOST_PAIRS:
        yield Row(title=f"These are {_MOST_PAIRS} of {len(pairs)} pairs, evenly spread.")


def _pair(wfi: Summary, nfi: Summary) -> Iterator[Row]:
    images = wfi.place.read(), nfi.place.read()
    minutes = abs((wfi.seen.middle - nfi.seen.middle).total_seconds()) / 60
    figures = {
        "Both channels": _figure(_plot_profiles, images),
        "Ratio by radius": _figure(plot_ratio, *images),
        "Ratio by azimuth": _figure(plot_ratio, *images, by="azimuth"),
    }
    names = f"{nfi.seen.configuration} and {wfi.seen.configuration}"
    yield Row(f"{nfi.seen.start:%Y-%m-%d %H:%M}: {names}, {minutes:.0f} minutes apart", figures=figures)


def _single(frame: Summary) -> tuple[str, str]:
    caption = f"{frame.seen.start:%Y-%m-%d %H:%M}: {frame.seen.configuration}"
    return caption, _figure(_plot_profiles, [frame.place.read()])


def _iph(survey: Survey, shelf: Shelf) -> Iterator[Row]:
    entries, note = shelf.choose("iph_map")
    iph, scale = shelf.read(entries[-1]), {"solar_flux": FLUX_UNIT}
    for numbers in (frame.numbers for frame in survey.frames):
        if all(numbers.get(key) for key in ("RESPONS", "XCAL", "SOLFLUX")):
            scale = {"responsivity": numbers["RESPONS"] / numbers["XCAL"], "solar_flux": numbers["SOLFLUX"]}
    caption = f"IPH for a solar flux of {scale['solar_flux']:.3g} photons/s/cm²/Å"
    figures = {
        caption: _figure(plots.plot_iph_map, iph, size=_WIDE, **scale),
        "Measurement time": _figure(plots.plot_measurement_time, iph, size=_WIDE),
    }
    mixed = "" if iph.separated else "This map does not tell IPH from the outer exosphere, and holds both."
    yield Row(entries[-1].name, f"{note} {mixed}".strip(), figures)


def _oob(shelf: Shelf) -> Iterator[Row]:
    entries, note = shelf.choose("oob")
    if note:
        yield Row(note=note)
    for index, entry in enumerate(_spread(entries, _MOST_OOB_FITS)):
        oob = shelf.read(entry)
        figures = {
            "Fit: the mean, and the range round the limb": _figure(plots.plot_oob, oob),
            "Residual": _figure(plots.plot_oob_residuals, oob),
        }
        if index == 0:
            figures["Drift of every sequence"] = _figure(plots.plot_oob_drift, map(shelf.read, entries))
        yield Row(f"{entry.name}: drift {oob.drift:+.2%}, systematic error {oob.error:.1%}", figures=figures)


def _cross_cal(survey: Survey, shelf: Shelf) -> Iterator[Row]:
    caption = f"Radiance of every frame at {TRACKED_RADIUS:g} Earth radii"
    series = {caption: _figure(_plot_series, survey.frames, size=_WIDE)}
    (row,) = _drawn(_measured_ratios(shelf))
    yield Row(row.title, row.note, row.figures | series)


def _measured_ratios(shelf: Shelf) -> Iterator[Row]:
    entries, note = shelf.choose("cross_cal")
    figure = _figure(plots.plot_cross_cal, shelf.read(entries[-1]), size=_WIDE)
    yield Row(entries[-1].name, note, {"Ratio of responsivities in each pair of frames": figure})


def _plot_profiles(ax: Axes, images: Sequence[Frame]) -> None:
    for image in images:
        plot_profile(ax, image)
    ax.legend(frameon=False)


def _plot_series(ax: Axes, frames: Sequence[Summary]) -> None:
    for channel, colour in style.CHANNEL_COLOURS.items():
        if own := [(frame.seen.middle, frame.radiance) for frame in frames if frame.seen.channel == channel]:
            ax.plot(*zip(*own, strict=True), _MARKERS[channel], ms=4, mfc="none", color=colour, label=channel)
    ax.set_ylabel("Radiance (R)")
    ax.legend(frameon=False)
    style.date_axis(ax)
    style.tidy(ax)


def _spread(items: Sequence[T], most: int) -> list[T]:
    """Return at most so many items, evenly spaced from the first to the last."""
    return [items[round(place)] for place in np.linspace(0, len(items) - 1, min(most, len(items)))]


def _figure(plot: Callable[..., Any], *data: Any, size: tuple[float, float] = _NARROW, **options: Any) -> str:
    canvas = FigureCanvasAgg(Figure(size, dpi=160, layout="constrained"))
    plot(canvas.figure.add_subplot(), *data, **options)
    canvas.draw()
    return data_uri(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"), "webp", quality=90)
