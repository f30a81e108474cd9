"""The sections of the page that consist of plots. Their number is bounded, however many images there are."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from matplotlib.axes import Axes

from gcicorr.core.frame import Frame
from gcicorr.engine.batch.tally import counted
from gcicorr.engine.batch.workers import attempt
from gcicorr.priors.analysis import AnalysisPriors
from gcicorr.references.iph_map import FLUX_UNIT
from gcicorr.references.priors import PriorTable
from gcicorr.report import calibration_plots as plots
from gcicorr.report.charts import charted
from gcicorr.report.curve_charts import PAIR_HOURS, camera_pairs, camera_ratio, keyword_chart, light_curves
from gcicorr.report.density_section import DENSITY
from gcicorr.report.frame_plots import plot_profile, plot_ratio
from gcicorr.report.measured import KEYWORDS
from gcicorr.report.rows import WIDE, Material, Row, Section, drawn, plotted
from gcicorr.report.stars_section import STARS
from gcicorr.report.streams import Stream, spread
from gcicorr.report.survey import Summary

_MAX_PAIRS, _MAX_OOB_FITS = 3, 4
_NO_PAIRS = f"No NFI and WFI images are within {PAIR_HOURS} hours of each other, so there is no ratio."


def _curves(material: Material) -> Iterator[Row]:
    def row(stream: Stream) -> Iterator[Row]:
        title = f"{stream.name}, {counted(len(stream.frames), 'image')}"
        if len(stream.frames) < 2:
            yield Row(title, "One image makes no light curve.")
            return
        unknown = (
            "The solar flux is not known for every image, so its changes remain. Give it with --solar-flux."
        )
        yield Row(
            title,
            "" if stream.has_flux else unknown,
            charts=list(light_curves(stream, material.priors.of(AnalysisPriors))),
        )

    for stream in material.streams:
        yield from drawn(row(stream))


def _profiles(material: Material) -> Iterator[Row]:
    frames = material.survey.frames
    pairs = camera_pairs(frames)
    shown = spread([pair for pair in pairs if not any(frame.doubt() for frame in pair)] or pairs, _MAX_PAIRS)
    for wfi, nfi in shown:
        yield from drawn(_pair(wfi, nfi, material.priors))
    if not pairs:
        singles = spread([frame for frame in frames if not frame.doubt()] or frames, _MAX_PAIRS)
        charts = [
            charted(_when(each), _plot_profiles, [each.place.read()], material.priors) for each in singles
        ]
        yield Row(note=_NO_PAIRS, charts=charts)
    elif len(shown) < len(pairs):
        yield Row(
            note=f"These are {len(shown)} of {len(pairs):,} pairs. The section on the cameras has them all."
        )


def _pair(wfi: Summary, nfi: Summary, priors: PriorTable) -> Iterator[Row]:
    images = wfi.place.read(), nfi.place.read()
    minutes = abs((wfi.observation.middle - nfi.observation.middle).total_seconds()) / 60
    charts = [
        charted("Both cameras", _plot_profiles, images, priors),
        charted("Ratio by radius", plot_ratio, *images, priors=priors),
        charted("Ratio by azimuth", plot_ratio, *images, by="azimuth", priors=priors),
    ]
    yield Row(f"{_when(nfi)} and {wfi.observation.configuration}, {minutes:.0f} minutes apart", charts=charts)


def _measured(material: Material) -> Iterator[Row]:
    references = material.references
    made = (keyword_chart(group, each, material.streams) for group, each in KEYWORDS if each.plotted)
    charts = [chart for chart in made if chart]
    used = (references.entry(label) for kind, label in references.used if kind == "psf")
    for channel, entry in {entry.channel: entry for entry in used if entry and entry.producer}.items():
        psf = attempt(references.read, entry).value
        if psf and psf.measurement and len(psf.measurement.stars["x"]):
            charts.append(charted(f"Point-spread function. Stars in {channel}", plots.plot_psf, psf))
    if any(frame.measured.any() for frame in material.survey.frames):
        yield Row(charts=charts)


def _iph(material: Material) -> Iterator[Row]:
    if not (references := material.references).has("iph_map"):
        return
    entries, note = references.choose("iph_map")
    iph, scale = references.read(entries[-1]), {"solar_flux": FLUX_UNIT}
    for found in (frame.measured for frame in material.survey.frames):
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


def _oob(material: Material) -> Iterator[Row]:
    if not (references := material.references).has("oob"):
        return
    entries, note = references.choose("oob")
    if note:
        yield Row(note=note)
    for index, entry in enumerate(spread(entries, _MAX_OOB_FITS)):
        oob = references.read(entry)
        charts = [
            charted("Fit: the mean, and the range round the limb", plots.plot_oob, oob),
            charted("Residual", plots.plot_oob_residuals, oob),
        ]
        if index == 0:
            charts.append(
                charted("Drift of every sequence", plots.plot_oob_drift, map(references.read, entries))
            )
        yield Row(f"{entry.name}: drift {oob.drift:+.2%}, systematic error {oob.error:.1%}", charts=charts)


def _cameras(material: Material) -> Iterator[Row]:
    references = material.references

    def fitted(kind: str, caption: str, plot: Callable[..., Any]) -> Iterator[Row]:
        if references.has(kind):
            entries, note = references.choose(kind)
            yield Row(
                note=note,
                charts=[charted(f"{caption}, from {entries[-1].name}", plot, references.read(entries[-1]))],
            )

    rows = [
        *drawn(fitted("cross_cal", "Ratio of responsivities", plots.plot_cross_cal)),
        *drawn(fitted("channel_ratio", "Ratio before refining", plots.plot_channel_tie)),
    ]
    if pairs := camera_pairs(material.survey.frames):
        rows.insert(0, Row(charts=[camera_ratio(pairs)]))
    elif len({stream.channel for stream in material.streams}) > 1:
        rows.insert(0, Row(note=_NO_PAIRS))
    if rows:
        notes = " ".join(row.note for row in rows if row.note)
        yield Row(note=notes, charts=[chart for row in rows for chart in row.charts])


def _when(frame: Summary) -> str:
    return f"{frame.observation.start:%Y-%m-%d %H:%M}: {frame.observation.configuration}"


def _plot_profiles(ax: Axes, images: Sequence[Frame], priors: PriorTable) -> None:
    for image in images:
        plot_profile(ax, image, priors=priors)


SECTIONS = (
    Section(
        "curves",
        "Light curves",
        "Light curves",
        _curves,
        "The mean of rings about Earth. Click a point to open its image, drag to zoom, and click a ring in "
        "the legend to hide it. Bars are 1 sigma: for a change or a ratio, all that does not cancel in it; "
        "for a radiance, the noise alone. A point has no bar if one of its errors is unknown. Flawed images "
        "are marked, and do not set the axes. Grey cells have no reliable value.",
    ),
    Section(
        "profiles",
        "Profiles",
        "Radial profiles",
        _profiles,
        "Bands are systematic errors. The ratio's bars hold the noise and the pointing, whose error gives "
        "one wave in azimuth. The ratio also holds any change of the scene between the two exposures.",
    ),
    Section(
        "cross-cal",
        "Cameras",
        "The cameras against each other",
        _cameras,
        "Where the cameras overlap, their products should agree. The bars of that ratio are noise alone.",
    ),
    Section(
        "findings",
        "Corrections",
        "What the steps measured",
        _measured,
        "Each product has its own values, under the keywords in the table. Click a point to open its image.",
    ),
    Section("iph", "Interplanetary hydrogen", "Interplanetary hydrogen (IPH)", _iph),
    Section("oob", "Airglow", "Airglow outside Lyman-alpha (out of band)", _oob),
    DENSITY,
    STARS,
)
"""In the order of the page."""
