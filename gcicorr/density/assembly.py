"""From views to a `Density`: which views fit what, and what the user is told."""

from collections.abc import Callable, Iterator, Sequence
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
from gcicorr.density.design import ADDITIVE, Model
from gcicorr.density.inversion import ViewFit, fit_shared, fit_view, reduce
from gcicorr.density.result import UNDATED, Density
from gcicorr.density.views import MAX_RAYS, View
from gcicorr.engine.batch.tally import Tally
from gcicorr.priors.analysis import AnalysisPriors
from gcicorr.priors.density import DensityPriors
from gcicorr.references.priors import PriorTable

RADIUS = np.geomspace(basis.INNER_RADIUS, basis.OUTER_RADIUS, 64)

_SAMPLED_RAYS = 5000
_GLOW_RAYS = np.append(0, np.geomspace(1, 60, 44))
_STEADY_SUN = np.timedelta64(2, "D")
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
        found = _spanning(found, solve(list(map(_less_background, views, highest))))
    found = _doubted(found, own.max_depletion)
    mismatch = _camera_mismatch(found, table.of(AnalysisPriors).max_camera_mismatch)
    found = replace(found, notes=(*found.notes, *mismatch), priors=changed_priors(table))
    for note in found.notes:
        warn(InputWarning(note))
    return found


def _doubted(found: Density, max_depletion: float) -> Density:
    """Widen the errors by the asymmetry itself, if no exosphere has one so large: the model has failed."""
    if found.density is None:
        return found
    asymmetry = found.density / found.quiet_profile[:, None, None] - 1
    if (depth := -asymmetry[found.observed.any(axis=0)].min(initial=0)) < max_depletion:
        return found
    # The part along the Sun line trades against the profile, by about a third of its rms.
    of_profile = asymmetry.std(axis=(1, 2)) / 3
    wider = _widened(
        found,
        lambda name, values: (
            values - found.quiet_profile[:, None, None] if name == "density" else values * of_profile
        ),
    )
    note = (
        f"the fit puts some gas {depth:.0%} below its sphere's mean, so the model does not describe these "
        "rays, and the errors were widened; check their geometry, their calibration and g"
    )
    return replace(wider, notes=(*found.notes, note))


def _less_background(view: View, background: float) -> View:
    """Return a view whose background is known, and subtracted. Some light is left on its faintest rays."""
    return replace(
        view,
        radiance=view.radiance - min(background, 0.8 * np.percentile(view.radiance, 1)),
        modes=lambda radiance: [mode for mode in view.modes(radiance) if mode.kind not in ADDITIVE],
    )


def _spanning(found: Density, other: Density) -> Density:
    """Widen the errors until two of them reach the `other` solution, whose background is two errors higher.

    Linear errors miss it. Distant gas can stand in for a small background, and leave the inner density as it
    is, but a large one leaves no light for that gas, and the whole profile must fall.
    """
    wider = _widened(found, lambda name, values: (values - getattr(other, name)) / 2)
    note = (
        f"the rays hardly tell the background, {np.median(found.background):.0f} +- "
        f"{np.median(found.background_error):.0f} R, from the gas: a high one gives {other.at(5)[0]:.0f} "
        f"atoms/cm3 at 5 radii, not {found.at(5)[0]:.0f}, and the errors cover that"
    )
    return replace(wider, notes=(*found.notes, note))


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
    notes = tuple(_notes(views, model, series))
    # xarray cannot select along an axis that repeats, so the second camera of a pair is 1 ms later.
    steps = np.arange(len(views)).astype("timedelta64[ms]")
    series["time"] = np.maximum.accumulate(series["time"] - steps) + steps
    for name in ("profile", "profile_error", "profile_own_error"):
        series[name] *= reference
    depth = optical_depth(RADIUS, np.abs(reference * mean.ratio), priors.temperature)
    found = Density(
        **series,
        **(_cube(mean, shared, reference, priors) if _has_depth(views) else {}),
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
    return _widened(
        found, lambda name, values: values * (absorbed[:, None, None] if name == "density" else absorbed)
    )


def _widened(found: Density, error: Callable[[str, np.ndarray], np.ndarray]) -> Density:
    """Add a further error to each of the three densities. `error` makes it from their name and values."""
    wider: dict[str, Any] = {
        f"{name}_error": np.hypot(getattr(found, f"{name}_error"), error(name, values), dtype=values.dtype)
        for name in ("profile", "quiet_profile", "density")
        if (values := getattr(found, name)) is not None
    }
    return replace(found, **wider)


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


def _parallax(views: Sequence[View]) -> float:
    """Return about the widest angle, in degrees, between the observer's places as Earth sees them."""
    places = np.concatenate([view.origin[:: 1 + len(view.origin) // 100] for view in views])
    places = places / np.linalg.norm(places, axis=1, keepdims=True)
    end = places[np.argmin(places @ places[0])]
    return float(np.degrees(2 * np.arcsin(min(np.linalg.norm(places - end, axis=1).max() / 2, 1))))


def _has_depth(views: Sequence[View]) -> bool:
    return len(views) > 1 or _parallax(views) > 1


def _notes(views: Sequence[View], model: Model, series: dict[str, np.ndarray]) -> Iterator[str]:
    """Yield what the user should know of the views."""
    if not _has_depth(views):
        yield "one image gives a profile and no more: three dimensions need views from several days"
    elif (parallax := _parallax(views)) < model.priors.min_parallax:
        yield (
            f"the views span only {parallax:.1f} degrees, so the prior decides most of the structure along "
            "the line of sight; a month of images does much better"
        )
    if doubtful := sum(view.quality in ("caution", "bad") for view in views):
        yield (
            f"{doubtful} of {len(views)} images are not of good quality, so their errors may not hold; "
            "'gcicorr inspect' says why"
        )
    if np.ptp(series["g_factor"]) == 0 and np.ptp(series["time"]) > _STEADY_SUN:
        yield "g is the same at all times, so the Sun's own changes, of some 5%, show as changes of density"
    if model.albedo and not model.albedo.is_measured:
        yield "no ray shows the inner glow, so the albedo is extrapolated, with twice the error"


def _camera_mismatch(found: Density, limit: float) -> Iterator[str]:
    """Yield a note if the cameras' inner densities differ by more than this fraction."""
    inner = found.profile[:, RADIUS < 6].mean(axis=1)
    levels = [np.median(inner[found.channel == name]) for name in np.unique(found.channel)]
    if (gap := max(levels) / min(levels) - 1) > limit:
        yield f"the cameras' densities differ by {gap:.0%}: the pipeline l1c_refine ties their scales"
