"""The figures of the page. Their number is bounded, however many frames there are."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gcicorr.core.frame import Frame
from gcicorr.engine.batch.workers import attempt
from gcicorr.instrument.sequences import find_pairs
from gcicorr.references.iph_map import FLUX_UNIT
from gcicorr.report import calibration_plots as plots
from gcicorr.report import style
from gcicorr.report.extra_sections import EXTRA_SECTIONS
from gcicorr.report.findings import GROUPS, Finding
from gcicorr.report.frame_plots import plot_profile, plot_ratio
from gcicorr.report.recorded import RecordedReferences
from gcicorr.report.rows import SMALL, WIDE, Material, Row, drawn, encoded, plotted
from gcicorr.report.series_plots import plot_asymmetry, plot_light_curves, plot_time_radius
from gcicorr.report.streams import Stream, spread
from gcicorr.report.survey import Summary, Survey

_MOST_PAIRS, _MOST_OOB_FITS = 3, 4
_PAIR_GAP = 6 * 3600.0
"""The most seconds between two frames that are compared."""


def sections(
    survey: Survey, streams: Sequence[Stream], references: RecordedReferences
) -> dict[str, Callable[[], list[Row]]]:
    """Return, for each section of the page, the function that draws it. It may draw no row."""
    makers = {
        "curves": (row for stream in streams for row in drawn(_light_curves(stream))),
        "profiles": _profiles(survey),
        "findings": _findings(streams, references),
        "iph": _iph(survey, references),
        "oob": _oob(references),
        "channels": _channels(references),
    }
    makers |= {each.name: each.rows(Material(survey, streams, references)) for each in EXTRA_SECTIONS}
    return {name: partial(drawn, rows) for name, rows in makers.items()}


def _light_curves(stream: Stream) -> Iterator[Row]:
    if len(stream.frames) < 2:
        yield Row(stream.name, "One frame makes no light curve.")
        return
    rings, day = stream.rings("all"), stream.quiet_day
    change = f"Change from the quiet day, {day}" + (", over the solar flux" if stream.has_flux else "")
    figures = {
        change: plotted(plot_light_curves, rings, relative=True, quiet_day=day, size=WIDE),
        "The same change, at every radius": plotted(
            plot_time_radius, stream.profiles(), quiet_day=day, size=WIDE
        ),
        "Dawn against dusk": plotted(plot_asymmetry, stream.rings("dawn", "dusk"), size=WIDE),
        "North against south": plotted(plot_asymmetry, stream.rings("north", "south"), size=WIDE),
    }
    figures |= _stacked_rings(stream, rings)
    unknown = "The solar flux is not known for every frame, so its changes remain. Give it with --solar-flux."
    yield Row(stream.name, "" if stream.has_flux else unknown, figures)


def _stacked_rings(stream: Stream, rings: dict[str, np.ndarray]) -> dict[str, str]:
    """Return two figures with a strip for each ring in Rayleigh, and one for the solar flux."""

    def draw_ring(ax: Axes, inner: float) -> None:
        own = {name: column[rings["inner"] == inner] for name, column in rings.items()}
        plot_light_curves(ax, own)
        ax.set_ylabel(f"{inner:g} to {own['outer'][0]:g}\nradii (R)", fontsize="small")

    def draw_flux(ax: Axes) -> None:
        ax.plot(stream.times, stream.flux / FLUX_UNIT, ".-", color="#e09000", markersize=3, linewidth=0.7)
        ax.set_ylabel("Solar flux\n(10¹¹ ph/s/cm²/Å)", fontsize="small")
        style.date_axis(ax, least_days=1 / 24)
        style.tidy(ax)

    strips: list[Callable[[Axes], None]] = [
        partial(draw_ring, inner=each) for each in np.unique(rings["inner"])
    ]
    half = (len(strips) + 1) // 2
    sun = [draw_flux] if np.isfinite(stream.flux).any() else []
    parts = {"Radiance of the inner rings": strips[:half], "Radiance of the outer rings": strips[half:]}
    figures = {}
    for caption, own in parts.items():
        if own:
            figure = Figure((WIDE[0], 0.6 + 1.1 * (half + len(sun))), layout="constrained")
            axes = figure.subplots(len(own + sun), sharex=True, squeeze=False)
            for draw, ax in zip(own + sun, axes.flat, strict=True):
                draw(ax)
                ax.label_outer()
            figure.align_ylabels()
            figures[caption] = encoded(figure)
    return figures


def _profiles(survey: Survey) -> Iterator[Row]:
    # Where an exposure is there twice, the copy with more steps comes last and is kept.
    frames = {
        frame.observation: frame for frame in sorted(survey.frames, key=lambda each: len(each.recipe.steps))
    }
    science = sorted(each for each in frames if each.is_science and not frames[each].spoiled)
    pairs = [pair for day in find_pairs(science, _PAIR_GAP).values() for pair in day]
    pairs = [pair for pair in pairs if pair[0].channel != pair[1].channel]
    for nfi, wfi in spread(pairs, _MOST_PAIRS):
        yield from drawn(_pair(frames[wfi], frames[nfi]))
    if not pairs:
        yield Row(note="No NFI and WFI frames are within six hours of each other, so there is no ratio.")
        yield Row(figures=dict(map(_single, spread(survey.frames, _MOST_PAIRS))))
    elif len(pairs) > _MOST_PAIRS:
        yield Row(note=f"These are {_MOST_PAIRS} of {len(pairs)} pairs, evenly spread.")


def _pair(wfi: Summary, nfi: Summary) -> Iterator[Row]:
    images = wfi.place.read(), nfi.place.read()
    minutes = abs((wfi.observation.middle - nfi.observation.middle).total_seconds()) / 60
    figures = {
        "Both channels": plotted(_plot_profiles, images),
        "Ratio by radius": plotted(plot_ratio, *images),
        "Ratio by azimuth": plotted(plot_ratio, *images, by="azimuth"),
    }
    names = f"{nfi.observation.configuration} and {wfi.observation.configuration}"
    yield Row(
        f"{nfi.observation.start:%Y-%m-%d %H:%M}: {names}, {minutes:.0f} minutes apart", figures=figures
    )


def _single(frame: Summary) -> tuple[str, str]:
    caption = f"{frame.observation.start:%Y-%m-%d %H:%M}: {frame.observation.configuration}"
    return caption, plotted(_plot_profiles, [frame.place.read()])


def _findings(streams: Sequence[Stream], references: RecordedReferences) -> Iterator[Row]:
    def varies(finding: Finding, stream: Stream) -> bool:
        values = np.array([frame.findings[finding.key] for frame in stream.frames])
        return len(np.unique(values[np.isfinite(values)])) > 1

    figures = {
        f"{name}. {each.label}": plotted(_plot_finding, each, streams, size=SMALL)
        for name, group in GROUPS.items()
        for each in group
        if each.plotted and any(varies(each, stream) for stream in streams)
    }
    used = (references.entry(label) for kind, label in references.used if kind == "psf")
    for channel, entry in {entry.channel: entry for entry in used if entry and entry.producer}.items():
        psf = attempt(references.read, entry).value
        if psf and psf.measurement and len(psf.measurement.stars["x"]):
            figures[f"Point-spread function. Stars in {channel}"] = plotted(plots.plot_psf, psf, size=SMALL)
    yield Row(figures=figures)


def _iph(survey: Survey, references: RecordedReferences) -> Iterator[Row]:
    if not references.has("iph_map"):
        return
    entries, note = references.choose("iph_map")
    iph, scale = references.read(entries[-1]), {"solar_flux": FLUX_UNIT}
    for found in (frame.findings for frame in survey.frames):
        if all(found[key] > 0 for key in ("RESPONS", "XCAL", "SOLFLUX")):
            scale = {"responsivity": found["RESPONS"] / found["XCAL"], "solar_flux": found["SOLFLUX"]}
    caption = f"IPH for a solar flux of {scale['solar_flux']:.3g} photons/s/cm²/Å"
    caption += f", on {iph.date:%Y-%m-%d}" if iph.date else ""
    figures = {
        caption: plotted(plots.plot_iph_map, iph, size=WIDE, **scale),
        "Measurement time": plotted(plots.plot_measurement_time, iph, size=WIDE),
    }
    mixed = "" if iph.separated else "This map does not tell IPH from the outer exosphere, and holds both."
    yield Row(entries[-1].name, f"{note} {mixed}".strip(), figures)


def _oob(references: RecordedReferences) -> Iterator[Row]:
    if not references.has("oob"):
        return
    entries, note = references.choose("oob")
    if note:
        yield Row(note=note)
    for index, entry in enumerate(spread(entries, _MOST_OOB_FITS)):
        oob = references.read(entry)
        figures = {
            "Fit: the mean, and the range round the limb": plotted(plots.plot_oob, oob),
            "Residual": plotted(plots.plot_oob_residuals, oob),
        }
        if index == 0:
            figures["Drift of every sequence"] = plotted(plots.plot_oob_drift, map(references.read, entries))
        yield Row(f"{entry.name}: drift {oob.drift:+.2%}, systematic error {oob.error:.1%}", figures=figures)


def _channels(references: RecordedReferences) -> Iterator[Row]:
    def latest(kind: str, caption: str, plot: Callable[..., Any]) -> Iterator[Row]:
        if references.has(kind):
            entries, note = references.choose(kind)
            yield Row(
                entries[-1].name, note, {caption: plotted(plot, references.read(entries[-1]), size=WIDE)}
            )

    yield from drawn(
        latest("cross_cal", "Ratio of responsivities in each pair of frames", plots.plot_cross_cal)
    )
    yield from drawn(
        latest("channel_ratio", "Ratio of the L1C in each pair of frames", plots.plot_channel_tie)
    )


def _plot_profiles(ax: Axes, images: Sequence[Frame]) -> None:
    for image in images:
        plot_profile(ax, image)
    ax.legend(frameon=False)


def _plot_finding(ax: Axes, finding: Finding, streams: Sequence[Stream]) -> None:
    for stream in streams:
        values = [finding.number(frame.findings[finding.key]) for frame in stream.frames]
        if np.isfinite(values).any():
            ax.plot(stream.times, values, ".", color=style.CHANNEL_COLOURS[stream.channel], label=stream.name)
    ax.set_ylabel(finding.unit)
    ax.legend(frameon=False, fontsize="small", ncols=2, loc="lower right", bbox_to_anchor=(1, 0.96))
    ax.ticklabel_format(axis="y", useOffset=False)
    style.date_axis(ax, least_days=1 / 24)
    style.tidy(ax)
