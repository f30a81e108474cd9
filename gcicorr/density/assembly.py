"""From views to a `Density`: which views fit what, and how their results are put together."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gcicorr.algorithms.fitting import Posterior
from gcicorr.analysis.curves.change import Interval
from gcicorr.analysis.sources import changed_priors
from gcicorr.core.errors import ConfigError, InputWarning, warn
from gcicorr.density import basis, cube
from gcicorr.density.albedo import Albedo, optical_depth
from gcicorr.density.design import Model
from gcicorr.density.inversion import ViewFit, fit_shared, fit_view, reduce
from gcicorr.density.notes import camera_mismatch, has_depth, notes_on_views
from gcicorr.density.result import UNDATED, Density
from gcicorr.density.views import MAX_RAYS, View
from gcicorr.density.widening import subtract_background, widen, widen_if_unphysical, widen_to_reach
from gcicorr.engine.batch.tally import Tally
from gcicorr.priors.analysis import AnalysisPriors
from gcicorr.priors.density import DensityPriors
from gcicorr.references.priors import PriorTable

RADIUS = np.geomspace(basis.INNER_RADIUS, basis.OUTER_RADIUS, 64)

_SAMPLED_RAYS = 5000
_GLOW_RAYS = np.append(0, np.geomspace(1, 60, 44))
_RING_REACH = 1.1  # A ring speaks for radii within this factor of its own.


def invert(
    views: Sequence[View],
    *,
    albedo: bool = True,
    quiet: Interval | None = None,
    priors: PriorTable | None = None,
    tally: Tally | None = None,
) -> Density:
    """Return the density that explains some views, which are in order of time. Its notes are also warnings.

    Parameters
    ----------
    quiet
        The interval of the quiet density. By default storms are found and left out.
    tally
        It is told of the progress.
    """
    table = priors or PriorTable()
    own = table.of(DensityPriors)
    solve = partial(_solve, albedo=albedo, quiet=quiet, priors=own, tally=tally or Tally())
    found = solve(views)
    radiances = [np.median(view.radiance) for view in views]
    if np.median(found.background_error / radiances) > own.max_linear_background:
        highest = found.background + 2 * found.background_error
        found = widen_to_reach(found, solve(list(map(subtract_background, views, highest))))
    found = widen_if_unphysical(found, own.max_depletion)
    mismatch = camera_mismatch(found, table.of(AnalysisPriors).max_camera_mismatch)
    found = replace(found, notes=(*found.notes, *mismatch), priors=changed_priors(table))
    for note in found.notes:
        warn(InputWarning(note))
    return found


def _solve(
    views: Sequence[View], *, albedo: bool, quiet: Interval | None, priors: DensityPriors, tally: Tally
) -> Density:
    """Return the density with linear errors. The arguments are as in `invert`."""
    in_interval = _within(views, quiet)
    chosen = _choose(views, in_interval)
    sharing = [views[index] for index in chosen]
    model = Model(sharing, _albedo(sharing, priors) if albedo else None, priors)
    shared, equations = fit_shared(model, sharing)
    reduced = dict(zip(chosen, equations, strict=True))

    rows, fits = [], {}
    for index, view in enumerate(tally.track("Fitting profiles", views, len(views))):
        fit = fit_view(reduced.get(index) or reduce(model.linearise(view), shared), shared, RADIUS)
        rows.append(_row(view, fit, shared, priors.daily_flux_error))
        if index in chosen:
            fits[index] = fit
    series: dict[str, Any] = {name: np.array([row[name] for row in rows]) for name in rows[0]}

    is_quiet = np.isin(np.arange(len(views)), chosen) & in_interval
    if quiet is None:
        is_quiet[chosen] = cube.find_quiet(series["profile"][chosen], series["profile_error"][chosen], priors)
    mean = cube.mean_fit([fit for index, fit in fits.items() if is_quiet[index]], priors)
    reference = model.reference(RADIUS)
    notes = tuple(notes_on_views(views, model, series))
    # xarray cannot select along an axis that repeats, so the second camera of a pair is 1 ms later.
    steps = np.arange(len(views)).astype("timedelta64[ms]")
    series["time"] = np.maximum.accumulate(series["time"] - steps) + steps
    for name in ("profile", "profile_error", "profile_own_error"):
        series[name] *= reference
    depth = optical_depth(RADIUS, np.abs(reference * mean.ratio), priors.temperature)
    found = Density(
        **series,
        **(_cube(mean, shared, reference, priors) if has_depth(views) else {}),
        **_ray_sample(sharing, list(fits.values())),
        radius=RADIUS,
        quiet=is_quiet,
        quiet_profile=reference * mean.ratio,
        quiet_profile_error=reference * mean.error(shared),
        albedo=1 + (model.albedo.at_noon(RADIUS) if model.albedo else 0 * RADIUS),
        optical_depth=depth,
        optically_thick=depth > priors.max_thin_depth,
        scale_error=_scale_error(sharing, priors),
        notes=notes,
    )
    if not albedo:
        return found
    absorbed = np.expm1(priors.extinction_error * depth)
    return widen(
        found, lambda name, values: values * (absorbed[:, None, None] if name == "density" else absorbed)
    )


def _within(views: Sequence[View], interval: Interval | None) -> np.ndarray:
    """Say whether each view lies in the quiet interval. Without one, all do."""
    if interval is None:
        return np.ones(len(views), bool)
    if not (times := [view.time for view in views if view.time]):
        raise ConfigError("a table with no time column has no quiet interval")
    interval.require_any(times)
    return np.array([time in interval for time in times])


def _choose(views: Sequence[View], in_interval: np.ndarray) -> list[int]:
    """Return the views that fit the shared parameters: good ones if most are, evenly spread in each set.

    A set is one camera's views in the quiet interval, or outside it.
    """
    sets: dict[tuple[str, bool], list[int]] = {}
    for index, view in enumerate(views):
        sets.setdefault((view.channel, in_interval[index]), []).append(index)
    chosen = []
    for members in sets.values():
        good = [index for index in members if views[index].quality == "good"]
        members = good if 2 * len(good) > len(members) else members
        rays = sum(len(views[index].radiance) for index in members)
        count = np.clip(len(members) * MAX_RAYS // (rays * len(sets)), 1, len(members))
        chosen += [members[round(place)] for place in np.linspace(0, len(members) - 1, count)]
    return sorted(chosen)


def _albedo(views: Sequence[View], priors: DensityPriors) -> Albedo:
    """Return the albedo from the median glow of all views, in rings."""
    radius = np.concatenate([np.append(view.glow[0], view.radius) for view in views])
    glow = np.concatenate([np.append(view.glow[1], view.radiance) / view.g_factor for view in views])
    rings = np.digitize(radius, _GLOW_RAYS)
    radius, glow = (
        np.array([np.median(each[rings == ring]) for ring in np.unique(rings)]) for each in (radius, glow)
    )
    return Albedo.from_glow(radius, glow, priors)


def _row(view: View, fit: ViewFit, shared: Posterior, flux_error: float) -> dict[str, Any]:
    """Return the results for one time. The profile is still over the reference."""
    return {
        "time": np.datetime64(view.time.replace(tzinfo=None), "ms") if view.time else UNDATED,
        "exposure": view.exposure,
        "channel": view.channel,
        "quality": view.quality,
        "g_factor": view.g_factor,
        "residual_rms": np.sqrt(np.mean(fit.residual**2)),
        "background": fit.background[0],
        "background_error": fit.background[1],
        "profile": fit.ratio,
        "profile_error": np.hypot(fit.error(shared), flux_error * fit.ratio),
        "profile_own_error": np.hypot(np.sqrt(fit.own_variance), flux_error * fit.ratio),
        "observed": (view.radius.min() / _RING_REACH < RADIUS) & (view.radius.max() * _RING_REACH > RADIUS),
    }


def _cube(quiet: ViewFit, shared: Posterior, reference: np.ndarray, priors: DensityPriors) -> dict[str, Any]:
    found = cube.make_cube(quiet, shared, RADIUS, priors)
    return {
        "latitude": cube.LATITUDE,
        "longitude": cube.LONGITUDE,
        "density": np.float32(reference[:, None, None] * found.ratio),
        "density_error": np.float32(reference[:, None, None] * found.error),
        "data_fraction": np.float32(found.data_fraction),
    }


def _ray_sample(views: Sequence[View], fits: Sequence[ViewFit]) -> dict[str, Any]:
    columns = {
        "ray_radius": np.concatenate([view.radius for view in views]),
        "ray_residual": np.concatenate([fit.residual for fit in fits]),
        "ray_error": np.concatenate([fit.sigma for fit in fits]),
    }
    sample = np.sort(np.random.default_rng(0).permutation(len(columns["ray_radius"]))[:_SAMPLED_RAYS])
    return {name: np.float32(values[sample]) for name, values in columns.items()}


def _scale_error(views: Sequence[View], priors: DensityPriors) -> float:
    """Return the error of g with the largest of the responsivities, which counts as large if unknown."""
    sizes: list[Any] = []
    for view in {view.group: view for view in views}.values():
        modes = [
            mode
            for mode in view.modes(view.radiance)
            if mode.kind == "responsivity" and (mode.shared or not mode.known)
        ]
        if modes and all(mode.known for mode in modes):
            sizes.append(np.linalg.norm([mode.values.sum() / view.radiance.sum() for mode in modes]))
        else:
            sizes.append(priors.unknown_fraction)
    return float(np.hypot(priors.g_factor_error, max(sizes)))
