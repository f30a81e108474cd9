"""The errors that a linear fit cannot give, which are added to its own."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from gcicorr.density.design import ADDITIVE
from gcicorr.density.result import Density
from gcicorr.density.views import View


def widen_if_unphysical(found: Density, max_depletion: float) -> Density:
    """Return the density with its asymmetry added to its errors, if no exosphere has one so large."""
    if found.density is None:
        return found
    asymmetry = found.density / found.quiet_profile[:, None, None] - 1
    if (depth := -asymmetry[found.observed.any(axis=0)].min(initial=0)) < max_depletion:
        return found
    # The part along the Sun line trades against the profile, by about a third of its rms.
    of_profile = asymmetry.std(axis=(1, 2)) / 3
    wider = widen(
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


def subtract_background(view: View, background: float) -> View:
    """Return a view whose background is known, and subtracted. Some light is left on its faintest rays."""
    return replace(
        view,
        radiance=view.radiance - min(background, 0.8 * np.percentile(view.radiance, 1)),
        modes=lambda radiance: [mode for mode in view.modes(radiance) if mode.kind not in ADDITIVE],
    )


def widen_to_reach(found: Density, other: Density) -> Density:
    """Return the density with errors of which two reach `other`, whose background is two errors higher.

    Linear errors miss it. Distant gas can stand in for a small background, and leave the inner density as it
    is, but a large one leaves no light for that gas, and the whole profile must fall.
    """
    wider = widen(found, lambda name, values: (values - getattr(other, name)) / 2)
    note = (
        f"the rays hardly tell the background, {np.median(found.background):.0f} +- "
        f"{np.median(found.background_error):.0f} R, from the gas: a high one gives {other.at(5)[0]:.0f} "
        f"atoms/cm3 at 5 radii, not {found.at(5)[0]:.0f}, and the errors cover that"
    )
    return replace(wider, notes=(*found.notes, note))


def widen(found: Density, error: Callable[[str, np.ndarray], np.ndarray]) -> Density:
    """Return it with a further error on each of its three densities, made from their name and values."""
    wider: dict[str, Any] = {
        f"{name}_error": np.hypot(getattr(found, f"{name}_error"), error(name, values), dtype=values.dtype)
        for name in ("profile", "quiet_profile", "density")
        if (values := getattr(found, name)) is not None
    }
    return replace(found, **wider)
