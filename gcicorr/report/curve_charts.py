"""The page's charts against time, in which each point is one of its images."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from matplotlib import dates
from matplotlib.colors import to_hex

from gcicorr.analysis.binned.systematics import total_error
from gcicorr.analysis.curves.asymmetry import RATIOS
from gcicorr.analysis.curves.change import Point, QuietLevel
from gcicorr.analysis.products import ImageInfo
from gcicorr.engine.batch.tally import counted
from gcicorr.instrument.sequences import find_pairs
from gcicorr.priors.analysis import AnalysisPriors
from gcicorr.references.iph_map import FLUX_UNIT
from gcicorr.report import style
from gcicorr.report.charts import TIME, Axis, Cells, Chart, Curve
from gcicorr.report.curves import RING_EDGES, Rings
from gcicorr.report.measured import Keyword
from gcicorr.report.series_plots import change_by_time_and_radius
from gcicorr.report.streams import Stream
from gcicorr.report.survey import Summary

PAIR_HOURS = 6
"""The longest time between two images that are compared."""


def light_curves(stream: Stream, priors: AnalysisPriors) -> Iterator[Chart]:
    """Yield a stream's change from its quiet day, its asymmetries, its radiance and the solar flux."""
    name, rings = stream.name, [_rings(frame) for frame in stream.frames]
    caption = (
        f"{name}: change from the quiet day, {stream.quiet_day}" + ", over the solar flux" * stream.has_flux
    )
    curves = _ring_curves(stream, *_changes(stream, priors))
    yield Chart(caption, TIME, Axis("Change (%)"), curves, level=0, view="quiet")
    yield from _every_radius(stream)
    for key in RATIOS:
        ratio, error = (np.array([each.ratios[column] for each in rings]) for column in (key, f"{key}_error"))
        curves, label = _ring_curves(stream, 100 * (ratio - 1), 100 * error), key.replace("_", " ")
        yield Chart(f"{name}: {label}", TIME, Axis(f"Excess of {label} (%)"), curves, level=0, view="mean")
    means = np.array([each.bins.even_mean for each in rings])
    errors = np.array([each.bins.error for each in rings])
    systematic = np.array([total_error(each.bins.effects, each.bins.mean) for each in rings])
    curves = _ring_curves(stream, means, errors, systematic)
    yield Chart(f"{name}: radiance", TIME, Axis("Radiance (R)", logarithmic=True), curves, view="radiance")
    if np.isfinite(stream.flux).any():
        sun = Curve("", "#e09000", stream.flux / FLUX_UNIT, images=[frame.number for frame in stream.frames])
        yield Chart(
            f"{name}: solar flux at line centre, at Earth", TIME, Axis("Flux (10¹¹ photons/s/cm²/Å)"), [sun]
        )


def camera_pairs(frames: Sequence[Summary]) -> list[tuple[Summary, Summary]]:
    """Return each WFI and NFI image that are each other's nearest in time, if both come from one source."""
    science = {frame.observation: frame for frame in frames if frame.observation.is_science}
    days = find_pairs(list(science), PAIR_HOURS * 3600.0).values()
    pairs = [(science[wfi], science[nfi]) for day in days for nfi, wfi in day if nfi.channel != wfi.channel]
    return [(wfi, nfi) for wfi, nfi in pairs if wfi.recipe.origin == nfi.recipe.origin]


def camera_ratio(pairs: Sequence[tuple[Summary, Summary]]) -> Chart:
    """Return WFI over NFI in the rings that both have. It needs nothing but the products."""
    common = [ring for ring in pairwise(RING_EDGES["NFI"]) if ring in pairwise(RING_EDGES["WFI"])]
    curves = []
    for ring, colour in zip(common, style.ring_colours(len(common)), strict=True):
        (wide, wide_error), (narrow, narrow_error) = (
            np.transpose([_ring_mean(frame, ring[0]) for frame in side]) for side in zip(*pairs, strict=True)
        )
        ratio = wide / np.where(narrow > 0, narrow, np.nan)
        curves.append(
            Curve(
                _ring_name(*ring),
                to_hex(colour),
                ratio,
                images=[nfi.number for _, nfi in pairs],
                error=np.hypot(wide_error, ratio * narrow_error) / narrow,
                doubt=[max(frame.doubt(*ring) for frame in pair) for pair in pairs],
                look="markers",
            )
        )
    return Chart(
        f"WFI over NFI in {counted(len(pairs), 'pair')} of these images",
        TIME,
        Axis("WFI / NFI"),
        curves,
        level=1,
    )


def keyword_chart(group: str, keyword: Keyword, streams: Sequence[Stream]) -> Chart | None:
    """Return what the steps measured against time, or None if it never changes."""
    curves, varies = [], False
    for stream in streams:
        values = np.array([keyword.number(frame.measured[keyword.key]) for frame in stream.frames])
        if (known := values[np.isfinite(values)]).size:
            varies |= bool(np.ptp(known))
            images, colour = [frame.number for frame in stream.frames], style.CHANNEL_COLOURS[stream.channel]
            doubt = [frame.doubt() for frame in stream.frames]
            curves.append(Curve(stream.name, colour, values, images=images, doubt=doubt, look="markers"))
    return (
        Chart(f"{group}. {keyword.label}", TIME, Axis(keyword.unit or keyword.key), curves)
        if varies
        else None
    )


def _changes(stream: Stream, priors: AnalysisPriors) -> tuple[np.ndarray, np.ndarray]:
    """Return each ring's change and its error, (images, rings), in percent."""
    points = [
        Point(_info(frame), _rings(frame).bins, 1 / stream.sunlight(n))
        for n, frame in enumerate(stream.frames)
    ]
    level = QuietLevel([points[index] for index in stream.quiet_images], priors, over_flux=stream.has_flux)
    change, error = np.moveaxis(np.array([level.change(point) for point in points]), 1, 0)
    return 100 * change, 100 * error


def _every_radius(stream: Stream) -> Iterator[Chart]:
    if not (profiles := stream.profiles())["mean"].size:
        return
    days, radii, change, scale = change_by_time_and_radius(profiles, stream.quiet_day)
    times = np.array([moment.timestamp() * 1000 for moment in dates.num2date(days)])
    cells = Cells(times, radii, change.round(2), scale.high, stream.name)
    axis = Axis(style.RADIUS_LABEL, logarithmic=True, limits=(radii[0], radii[-1]))
    yield Chart(f"{stream.name}: the same change, at every radius", TIME, axis, cells=cells, view="quiet")


def _ring_curves(
    stream: Stream, values: np.ndarray, errors: np.ndarray, systematic: np.ndarray | None = None
) -> list[Curve]:
    """Return a curve for each column of (images, rings) arrays that has a value."""
    rings, images = list(pairwise(RING_EDGES[stream.channel])), [frame.number for frame in stream.frames]
    return [
        Curve(
            _ring_name(*ring),
            to_hex(colour),
            values[:, n],
            images=images,
            error=errors[:, n],
            systematic=None if systematic is None else systematic[:, n],
            doubt=[frame.doubt(*ring) for frame in stream.frames],
        )
        for n, (ring, colour) in enumerate(zip(rings, style.ring_colours(len(rings)), strict=True))
        if np.isfinite(values[:, n]).any()
    ]


def _ring_name(inner: float, outer: float) -> str:
    return f"{inner:g} to {outer:g} radii"


def _ring_mean(frame: Summary, inner: float) -> tuple[float, float]:
    bins, place = _rings(frame).bins, RING_EDGES[frame.observation.channel].index(inner)
    return bins.even_mean[place], bins.error[place]


def _rings(frame: Summary) -> Rings:
    assert frame.rings is not None, "the survey was made without rings"
    return frame.rings


def _info(frame: Summary) -> ImageInfo:
    """Return what `QuietLevel` asks of an image."""
    seen = frame.observation
    return ImageInfo(
        time=seen.middle,
        exposure=seen.exposure,
        channel=seen.channel,
        filter=seen.filter,
        origin=frame.recipe.origin,
        quality=frame.verdict.quality,
        reasons="",
        spoiled="",
        file=frame.place.path.name,
        index=frame.place.index,
        settings=frame.settings,
    )
