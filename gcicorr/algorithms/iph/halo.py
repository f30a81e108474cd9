r"""The outer exosphere as it is seen: a halo that moves with Earth and falls to zero.

.. math:: H(r, \phi) = (r / 20)^{-2.5} \sum_{k, m} B_k(\ln r) \, (a_{km} \cos m\phi + b_{km} \sin m\phi)

The splines :math:`B_k` can take any shape in radius, a constant too. What makes the halo fall is the prior
of `halo_prior`.
"""

import numpy as np
from scipy import linalg

from gcicorr.algorithms.common.splines import cubic_basis

INNERMOST = 8.0
_PIVOT, _POWER = 20.0, 2.5
KNOTS, _STEP = 14, 0.28
_HARMONICS = 3
TERMS = KNOTS * (1 + 2 * _HARMONICS)

_LOG_RADII = np.log(INNERMOST / _PIVOT) + _STEP * (np.arange(KNOTS) - 1)

POWER_LAWS = np.zeros((TERMS, 2))
"""The terms of two round halos, which are 1 at 20 Earth radii and fall with powers 3 and 5."""
POWER_LAWS[:KNOTS] = np.exp(np.outer(_LOG_RADII, _POWER - np.array([3, 5])))

_BEND = 0.03
"""How much the log of the profile may bend from knot to knot, until the data show that it bends more."""

_DEPARTURE = 0.015
"""The same for its departure from a power law times an exponential."""

_SHALLOWEST = 1.0
"""The least power with which the halo falls far out: that of freely escaping atoms."""

_FAR_RADIUS, _FAR_SHARE = 30.0, 0.08
"""Where "far" begins, in Earth radii, and the halo to expect at three times that, over the sky."""

_LOPSIDEDNESS = np.repeat([0.3, 0.3, 0.05], 2)
_DRIFT = 0.03
"""The size to expect of each harmonic, and of the change from epoch to epoch, over the round part."""

_MOST_ROUNDS = 5


def halo_basis(radius: np.ndarray, azimuth: np.ndarray) -> np.ndarray:
    """Return each term as a column: all knots of the round part, then of cos, sin, cos 2, and so on."""
    position = np.clip(np.log(radius / INNERMOST) / _STEP + 1, 1, KNOTS - 2 - 1e-9)
    shapes = cubic_basis(position, KNOTS) * ((radius / _PIVOT) ** -_POWER)[:, None]
    waves = [wave(m * azimuth) for m in range(1, _HARMONICS + 1) for wave in (np.cos, np.sin)]
    return np.hstack([shapes, *(shapes * wave[:, None] for wave in waves)])


def halo_brightness(radius: np.ndarray, value: np.ndarray) -> float:
    """Return a rough brightness of the halo at 20 Earth radii, from how a nadir frame falls outwards."""
    terms = np.stack([np.ones_like(radius), (radius / _PIVOT) ** -_POWER], axis=1)
    return float(max(np.linalg.lstsq(terms * radius[:, None], value * radius)[0][1], 0))


def halo_prior(profile: np.ndarray, epochs: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the normal equations of the prior, for the terms of each epoch in units of `profile`.

    `profile` is the present estimate of the round part at each knot, over the sky. The other harmonics,
    and the change from epoch to epoch, are small shares of it that vary slowly with radius.
    """
    apart = np.subtract.outer(_LOG_RADII, _LOG_RADII)
    slowly = np.linalg.inv(np.exp(-0.5 * (apart / 3) ** 2) + 1e-5 * np.eye(KNOTS))
    mean, vector = np.kron(np.diag(np.append(0, _LOPSIDEDNESS**-2)), slowly), np.zeros(TERMS)
    mean[:KNOTS, :KNOTS], vector[:KNOTS] = _falling(profile)
    steps = np.diff(np.eye(epochs), axis=0)
    drift = np.kron(steps.T @ steps, np.kron(np.eye(TERMS // KNOTS), slowly) / _DRIFT**2)
    return np.kron(np.full((epochs, epochs), epochs**-2), mean) + drift, np.tile(vector / epochs, epochs)


def _falling(profile: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the prior of the round part, which is on its logarithm, linearised about `profile`.

    The halo is positive, and nearly a power law times an exponential. A profile that is seen to bend is
    allowed to bend more, but far out it does not flatten.
    """
    log, identity = np.log(profile), np.eye(KNOTS)
    slope, bend = np.diff(identity, axis=0), np.diff(identity, 2, axis=0)
    far, bent = np.log(_FAR_RADIUS / _PIVOT) < _LOG_RADII, bend @ log
    allowed = np.hypot(_BEND, np.where(far[1:-1], np.minimum(bent, 0), bent))
    departure = (bend[1:] - np.exp(_STEP) * bend[:-1]) / np.hypot(_DEPARTURE, 0.3 * bent[1:])[:, None]
    rows = np.vstack([bend / allowed[:, None], departure])
    excess = slope @ log - _STEP * (_POWER - _SHALLOWEST)
    flat = far[1:] & (excess > 0)
    distant = np.argmin(np.abs(_LOG_RADII - np.log(3 * _FAR_RADIUS / _PIVOT)))
    share = profile[distant] * np.exp(-_POWER * _LOG_RADII[distant]) / _FAR_SHARE
    misfits = np.concatenate([rows @ log, excess[flat] / _DEPARTURE, [share]])
    rows = np.vstack([rows, slope[flat] / _DEPARTURE, share * identity[distant]])
    # The last part damps each step, and moves nothing once the estimate has settled.
    matrix = rows.T @ rows + 0.1 * identity
    return matrix, matrix.sum(axis=1) - rows.T @ misfits


def solve_halo(
    matrix: np.ndarray, vector: np.ndarray, profile: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Solve normal equations for the halo under its prior, starting from `profile`.

    Returns the terms of each epoch in turn, the new profile, and the prior's inverse covariance.
    """
    epochs = len(vector) // TERMS
    mean = np.tile(np.eye(TERMS, KNOTS), (epochs, 1)) / epochs
    for remaining in reversed(range(_MOST_ROUNDS)):
        prior, pull = halo_prior(profile, epochs)
        unit = np.tile(profile, len(vector) // KNOTS)
        factor = linalg.cho_factor(matrix * np.outer(unit, unit) + prior, check_finite=False)
        relative = linalg.cho_solve(factor, vector * unit + pull, check_finite=False)
        if not remaining or _has_settled(profile, relative @ mean, 1e-3):
            break
        # The round part's prior takes many steps, so all else is eliminated first.
        precision = np.linalg.inv(mean.T @ linalg.cho_solve(factor, mean, check_finite=False))
        own_matrix, own_vector = _falling(profile)
        profile = _fit_profile(precision - own_matrix, precision @ (relative @ mean) - own_vector, profile)
    return relative * unit, profile, prior / np.outer(unit, unit)


def _fit_profile(matrix: np.ndarray, vector: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Return the round part that best fits its prior, and normal equations in units of `start`."""
    profile = start
    for iteration in range(60):
        unit, (prior, pull) = profile / start, _falling(profile)
        relative = np.linalg.solve(matrix * np.outer(unit, unit) + prior, vector * unit + pull)
        if _has_settled(profile, relative, 1e-4):
            break
        step = np.clip(relative, 0.4, 2.5) ** (1 if iteration < 30 else 0.3)
        profile = np.clip(profile * step, np.maximum(start / 100, 1e-8), start * 100)
    return profile


def _has_settled(profile: np.ndarray, relative: np.ndarray, tolerance: float) -> bool:
    return bool(np.abs((relative - 1) * profile).max() < tolerance * profile.max())
