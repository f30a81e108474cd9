"""Tell the outer exosphere from the residual background, in the WFI frames of some weeks.

The sky moves behind Earth by a degree a day, and so gives away what is fixed on it. What moves with Earth
is the exosphere, a uniform floor and the flat field's error; `falloff` separates those.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gcicorr.algorithms.refine import falloff, model
from gcicorr.algorithms.refine.evidence import marginalise, maximise_evidence, solve_with_prior
from gcicorr.algorithms.refine.frame_fit import cell_weights, fit_frame, own_terms
from gcicorr.algorithms.refine.model import SKY_SPACING, OuterCells, Template

_ROUNDS = 3
"""The first round treats all frames alike. The others discount storms and stray light."""

_BRIGHTNESS_ERROR = 0.02
"""How far a frame's brightness may move in one round. Left free, it could stand in for the profile."""

_BROAD_SCALE = np.radians(9.0)
"""The correlation length of the broad part of the sky's pattern. The fine part has that of one bump."""

_FINE_START, _BROAD_START = 10.0, 30.0
"""The sizes of the two parts to start from, in Rayleigh: errors of 2% and 5% in an IPH map."""

_FINE_LEAST, _BROAD_LEAST = 2.0, 10.0
"""The least sizes that the data may choose. A few frames cannot show that there is no pattern."""

_LEAST_MODE = 1e-3
"""The share of the largest variance below which an eigenmode of the broad part is dropped."""

_NODE_REACH = 1.6 * SKY_SPACING
"""A bump is fitted if it lies within two of its widths of a line of sight."""

_ANY_PROFILE = 30.0
"""A prior that leaves the profile free, as a multiple of its present estimate."""


def fit_template(frames: Sequence[OuterCells]) -> Template:
    """Fit what WFI frames have in common. One frame is enough, but gives a larger error.

    Each frame's own parameters are integrated out of its normal equations, which are then summed. The sky,
    the field and the asymmetry are integrated out in turn, which leaves equations for the radial profile.

    Returns
    -------
    Template
        In the frames' Rayleigh.
    """
    nodes = _nodes_near(np.concatenate([frame.directions for frame in frames]))
    sky = [model.sky_terms(frame.directions, nodes) for frame in frames]
    template, brightness = _first_guess(frames, nodes)
    priors = [(own_terms(frame, template)[1], cell_weights(frame, template)) for frame in frames]
    for remaining in reversed(range(_ROUNDS)):
        parts = zip(frames, sky, brightness, priors, strict=True)
        equations = [
            _equations(frame, bumps, template, factor, *prior) for frame, bumps, factor, prior in parts
        ]
        normal, vector = (np.sum(each, axis=0) for each in zip(*equations, strict=True))
        template = _solve(normal, vector, template)
        if remaining:
            fits = [fit_frame(frame, template) for frame in frames]
            brightness, priors = [fit.brightness for fit in fits], [(fit.widths, fit.weights) for fit in fits]
    return template


def _nodes_near(directions: np.ndarray) -> np.ndarray:
    """Return the points of an even lattice on the sphere (Fibonacci's) whose bumps reach some directions."""
    count = round(4 * np.pi / SKY_SPACING**2)
    z, angle = 1 - (2 * np.arange(count) + 1) / count, np.pi * (1 + 5**0.5) * np.arange(count)
    lattice = np.stack([np.sqrt(1 - z * z) * np.cos(angle), np.sqrt(1 - z * z) * np.sin(angle), z], axis=1)
    sample = directions[:: len(directions) // 1000 + 1]
    return lattice[(lattice @ sample.T).max(axis=1) > np.cos(_NODE_REACH)]


def _first_guess(frames: Sequence[OuterCells], nodes: np.ndarray) -> tuple[Template, list[float]]:
    """Return a round power law with no background, and each frame's brightness relative to it."""
    slopes = np.array([np.polyfit(falloff.typical_profile(f.radius), f.mean, 1)[0] for f in frames])
    typical, first = max(float(np.median(slopes)), 1.0), frames[0]
    asymmetry = np.zeros(model.asymmetry_terms(first.radius, first.azimuth).shape[1])
    field = np.zeros(model.field_terms(first.directions, first.axes).shape[1])
    profile = typical * falloff.typical_profile(falloff.KNOTS)
    return Template(profile, asymmetry, 0.0, field, nodes, np.zeros(len(nodes))), list(slopes / typical)


def _equations(
    frame: OuterCells,
    sky: np.ndarray,
    template: Template,
    brightness: float,
    widths: np.ndarray,
    weights: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return one frame's normal equations for the profile, the asymmetry, the field and the sky, in turn."""
    radial = brightness * falloff.profile_basis(frame.radius)
    asymmetry = model.asymmetry_terms(frame.radius, frame.azimuth) * (radial @ template.profile)[:, None]
    lasting = radial, asymmetry, model.field_terms(frame.directions, frame.axes), sky
    design = np.hstack([*lasting, own_terms(frame, template)[0]]) * weights[:, None]
    # The level is free anyway; taking most of it out keeps the sums well conditioned.
    target = (frame.mean - frame.mean.min()) * weights
    return marginalise(design.T @ design, design.T @ target, np.append(_BRIGHTNESS_ERROR, widths[1:]))


def _solve(normal: np.ndarray, vector: np.ndarray, template: Template) -> Template:
    """Return the template that solves the summed equations."""
    knots = len(template.profile)
    fields = knots + len(template.asymmetry)
    fixed = fields + len(template.field)
    # The height of a bump is a fine part of its own, plus a broad part that it shares with its neighbours.
    modes = _broad_modes(template.nodes)
    expand = np.hstack([np.eye(len(vector)), np.vstack([np.zeros((fixed, modes.shape[1])), modes])])
    normal, vector = expand.T @ normal @ expand, vector @ expand
    fine, broad = slice(fixed, len(expand)), slice(len(expand), None)
    widths = np.ones(len(vector))
    widths[:knots] = _ANY_PROFILE * np.abs(template.profile).max() * (falloff.KNOTS[0] / falloff.KNOTS)
    widths[fine], widths[broad] = _FINE_START, _BROAD_START
    widths = maximise_evidence(normal, vector, widths, [(fine, _FINE_LEAST), (broad, _BROAD_LEAST)]).widths

    # The profile comes first, with all else integrated out; the rest is then fitted to what it leaves.
    equations = marginalise(normal, vector, widths[knots:])
    profile, covariance = falloff.fit_falling_profile(*equations, template.profile)
    rest = solve_with_prior(
        normal[knots:, knots:], (vector - profile @ normal[:knots])[knots:], widths[knots:]
    )
    _, asymmetry, field, heights = np.split(expand @ np.append(profile, rest.mean), [knots, fields, fixed])
    radii = np.linspace(*model.OUTER_RING, 20, endpoint=False)
    outer = radii @ falloff.profile_basis(radii) / radii.sum()
    error = float(np.sqrt(outer @ covariance @ outer))
    return replace(template, profile=profile, asymmetry=asymmetry, error=error, field=field, heights=heights)


def _broad_modes(nodes: np.ndarray) -> np.ndarray:
    """Return the leading (nodes, modes) of a random field of unit variance (Karhunen-Loeve expansion)."""
    variances, modes = np.linalg.eigh(np.exp((nodes @ nodes.T - 1) / _BROAD_SCALE**2))
    leading = variances > _LEAST_MODE * variances.max()
    return modes[:, leading] * np.sqrt(variances[leading])
