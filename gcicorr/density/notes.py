"""What the user is told of a retrieval's inputs."""

from collections.abc import Iterator, Sequence

import numpy as np

from gcicorr.density.design import Model
from gcicorr.density.result import Density
from gcicorr.density.views import View

_STEADY_SUN = np.timedelta64(2, "D")


def _parallax(views: Sequence[View]) -> float:
    """Return about the widest angle, in degrees, between the observer's places as Earth sees them."""
    places = np.concatenate([view.origin[:: 1 + len(view.origin) // 100] for view in views])
    places = places / np.linalg.norm(places, axis=1, keepdims=True)
    end = places[np.argmin(places @ places[0])]
    return float(np.degrees(2 * np.arcsin(min(np.linalg.norm(places - end, axis=1).max() / 2, 1))))


def has_depth(views: Sequence[View]) -> bool:
    """Say whether the gas is seen at more than one time, or from more than one place."""
    return len(views) > 1 or _parallax(views) > 1


def notes_on_views(views: Sequence[View], model: Model, series: dict[str, np.ndarray]) -> Iterator[str]:
    """Yield what the user should know of the views."""
    if not has_depth(views):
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


def camera_mismatch(found: Density, limit: float) -> Iterator[str]:
    """Yield a note if the cameras' inner densities differ by more than this fraction."""
    inner = found.profile[:, found.radius < 6].mean(axis=1)
    levels = [np.median(inner[found.channel == name]) for name in np.unique(found.channel)]
    if (gap := max(levels) / min(levels) - 1) > limit:
        yield f"the cameras' densities differ by {gap:.0%}: the pipeline l1c_refine ties their scales"
