"""Random optically thin exospheres, and their simulated rays, on which the density retrieval is tried.

No physics here comes from the retrieval. The structure is made of blobs and bands, which its basis does not
hold, and rays are summed in small steps, with the shadow tested at each.
"""

from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from gcicorr.algorithms.hydrogen.models import chamberlain
from gcicorr.density import Density
from gcicorr.density.basis import unit_vectors
from gcicorr.density.views import View

_START = datetime(2026, 3, 1, tzinfo=UTC)
_G_FACTOR = 2.3e-3
_STEPS = np.linspace(-1, 1, 161)

MIN_DENSITY = 25.0
"""The mission's requirement holds for voxels with more atoms/cm3 than this."""


class Exosphere:
    """An exosphere with a geotail, polar depletion, dipoles, three blobs and one storm, drawn from a seed."""

    def __init__(self, seed: int) -> None:
        self._random = random = np.random.default_rng(seed)
        self._temperature, self._index = random.uniform(850, 1200), random.uniform(2.4, 3.1)
        self._cutoff, self._core = random.uniform(60, 300), random.uniform(0.1, 0.6)
        self._dipole, self._polar = random.normal(0, [0.06, 0.04, 0.03]), random.uniform(0, 0.2)
        self._tail, self._tail_width = random.uniform(0.05, 0.35), np.radians(random.uniform(18, 40))
        self._blobs = random.normal(size=(3, 3)), random.normal(0, 0.04, 3), random.uniform(4, 14, 3)
        self.storm_day, self._storm_radius = random.uniform(10, 30), random.uniform(4, 9)

    def quiet(self, position: np.ndarray) -> np.ndarray:
        """Return atoms/cm3 at GSE positions, (..., 3), in Earth radii."""
        radius = np.linalg.norm(position, axis=-1)
        unit = position / radius[..., None]
        grid = np.geomspace(1, 3000, 600)
        core = chamberlain(grid, self._temperature) / chamberlain(5, self._temperature)
        hot = (grid / 5) ** -self._index * np.exp((5 - grid) / self._cutoff)
        mean = np.interp(
            np.log(radius), np.log(grid), np.log(300 * (self._core * core + (1 - self._core) * hot))
        )
        from_tail = np.arccos(np.clip(unit @ [-0.9976, 0.0698, 0], -1, 1))  # It is swept 4 degrees to dusk.
        shape = 1 + unit @ self._dipole * radius / (radius + 3) - self._polar * unit[..., 2] ** 4
        shape += (
            self._tail * np.exp(-0.5 * (from_tail / self._tail_width) ** 2) * radius**2 / (radius**2 + 50)
        )
        for axis, height, place in zip(*self._blobs, strict=True):
            cosine = unit @ axis / np.linalg.norm(axis)
            shape += height * np.exp(6 * (cosine - 1) - 0.5 * (np.log(radius / place) / 0.4) ** 2)
        return np.exp(mean) * shape

    def storm(self, radius: np.ndarray, day: float) -> np.ndarray:
        """Return the factor on the quiet density. It rises by 15% at most, and decays in three days."""
        age = day - self.storm_day
        phase = np.exp(-age / 3) if age > 0 else np.exp(-(age**2))
        return 1 + 0.15 * phase * np.exp(-0.5 * (np.log(radius / self._storm_radius) / 0.6) ** 2)

    def radiance(self, origin: np.ndarray, direction: np.ndarray, day: float) -> np.ndarray:
        """Return Rayleigh, (rays,), from one distant origin, (3,), along unit vectors, (rays, 3)."""
        tangent = -direction @ origin
        impact = np.sqrt(origin @ origin - tangent**2)
        reach = np.arcsinh(np.stack([tangent, np.full_like(tangent, 1000)]) / impact)[..., None]
        along = tangent[:, None] + impact[:, None] * np.sinh(_STEPS * np.where(_STEPS < 0, *reach))
        position = origin + along[..., None] * direction[:, None]
        density = self.quiet(position) * self.storm(np.linalg.norm(position, axis=-1), day)
        # Each step is lit by the fraction of it that lies outside the shadow.
        off_axis = np.hypot(position[..., 1], position[..., 2])
        lit = np.clip(0.5 + (off_axis - 1) / np.maximum(np.abs(np.gradient(off_axis, axis=1)), 1e-9), 0, 1)
        column = np.trapezoid(density * np.where(position[..., 0] < 0, lit, 1), along) * 6.371e8
        return 1e-6 * _G_FACTOR * (11 / 12 + direction[:, 0] ** 2 / 4) * column

    def views(
        self, days: Iterable[float], *, rings: int = 24, sectors: int = 24, noise: float = 0.002
    ) -> list[View]:
        """Return what WFI sees from a random part of the halo orbit, with a ray for each polar bin.

        `noise` is the relative error at 5 radii.
        """
        phase, north = self._random.uniform(0, 2 * np.pi), self._random.uniform(15, 45)
        tangent = np.repeat(np.geomspace(3.1, 34, rings), sectors)
        azimuth = np.tile(np.arange(sectors) * 2 * np.pi / sectors, rings)
        views = []
        for day in days:
            angle = phase + 2 * np.pi * day / 178
            origin = np.array([223 - 33 * np.cos(angle), 104 * np.sin(angle), north * np.cos(angle)])
            direction = _directions(origin, tangent, azimuth + self._random.uniform(0, 2 * np.pi))
            radiance = self.radiance(origin, direction, day)
            error = noise * radiance * np.sqrt(tangent / 5)
            radiance += error * self._random.normal(size=len(error))
            origins = np.broadcast_to(origin, direction.shape)
            time = _START + timedelta(days=float(day))
            views.append(View("WFI", _G_FACTOR, origins, direction, radiance, error, time))
        return views

    @staticmethod
    def days(found: Density) -> np.ndarray:
        """Return the times of a retrieval, in the days that `views` takes."""
        return (found.time - np.datetime64(_START.replace(tzinfo=None))) / np.timedelta64(1, "D")

    def score(self, found: Density) -> dict[str, float]:
        """Return the errors of a retrieval, in percent. Voxels count if they hold over 25 atoms/cm3."""
        cosine, weights = np.polynomial.legendre.leggauss(16)
        sphere = self._on_grid(found.radius, np.degrees(np.arcsin(cosine)), np.arange(0, 360, 10))
        means = (
            sphere.mean(axis=2) @ weights / 2 * [self.storm(found.radius, day) for day in self.days(found)]
        )
        off, inner = np.abs(found.profile - means), found.radius < 20
        figures = {
            "worst mean": np.max((off / means)[:, inner]),
            "means covered": np.mean(off < 2 * found.profile_error),
        }
        if found.density is not None:
            truth = self._on_grid(found.radius, found.latitude, found.longitude)
            dense = truth > MIN_DENSITY
            off, error = np.abs(found.density / truth - 1)[dense], (found.density_error / truth)[dense]
            figures |= {
                "worst voxel": off.max(),
                "rms voxel": np.sqrt(np.mean(off**2)),
                "voxels covered": np.mean(off < 2 * error),
                "median error": np.median(error),
            }
        return {name: 100 * float(value) for name, value in figures.items()}

    def _on_grid(self, radius: np.ndarray, latitude: Any, longitude: Any) -> np.ndarray:
        return self.quiet(radius[:, None, None, None] * unit_vectors(latitude, longitude))


def _directions(origin: np.ndarray, tangent: np.ndarray, azimuth: np.ndarray) -> np.ndarray:
    """Return the unit vectors from `origin` that pass Earth at these radii and azimuths."""
    nadir = -origin / np.linalg.norm(origin)
    across = np.cross(nadir, [0, 0, 1]) / np.hypot(*nadir[:2])
    side = np.outer(np.cos(azimuth), across) + np.outer(np.sin(azimuth), np.cross(across, nadir))
    sine = (tangent / np.linalg.norm(origin))[:, None]
    return np.sqrt(1 - sine**2) * nadir + sine * side
