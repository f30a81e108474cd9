"""Earth's out-of-band light: oxygen airglow, aurora and the sunlit disk."""

import numpy as np

from gcicorr.simulate.instrument import fade
from gcicorr.simulate.pointing import Rays
from gcicorr.simulate.seeds import generator
from gcicorr.simulate.settings import Atmosphere

_STATED_AT = 1.08
_LAYERS = {1304: (0.055, 1.035), 1356: (0.04, 1.028)}  # scale height and peak, Earth radii
_CLOUD_WAVES = 12


def airglow(model: Atmosphere, radius: np.ndarray, azimuth: np.ndarray, day: float) -> dict[int, np.ndarray]:
    """Return Rayleigh by wavelength: layers that peak just above the limb and fall off barometrically."""
    off_disk = np.minimum(radius, 1) ** 2  # keeps the pattern smooth across the disk's centre
    pattern = 1 + off_disk * (0.2 * np.cos(azimuth - 0.4) + 0.12 * np.cos(2 * azimuth + 0.5))
    from_aurora = np.cos(azimuth - float(np.radians(model.aurora_azimuth))) - 1
    pattern *= 1 + model.aurora * np.exp(from_aurora / 0.14**2 - 0.5 * ((radius - 1.02) / 0.07) ** 2)
    pattern *= max(1 + model.drift_per_day * day, 0)
    warmth = 1 + 0.1 * np.cos(azimuth)
    lines = {}
    for wavelength, brightness in ((1304, model.o1304), (1356, model.o1356)):
        height, peak = _LAYERS[wavelength]
        above_peak = np.maximum(radius, peak)
        fall = np.exp(_STATED_AT * (_STATED_AT / above_peak - 1) / (height * (1 + off_disk * (warmth - 1))))
        lines[wavelength] = brightness * pattern * fall * (1 - 0.4 * fade(radius, 0.9, peak))
    return lines


def albedo(model: Atmosphere, rays: Rays, day: float, seed: int) -> np.ndarray:
    """Return the sunlit disk as Rayleigh of Lyman-alpha in LyaN. Its texture turns once a day."""
    disk = rays.radius < 1.005
    vantage = rays.vantage
    x, y, radius = rays.across[disk], rays.up[disk], rays.radius[disk]
    normal = np.stack([x, y, np.sqrt(np.maximum(1 - radius**2, 0))])
    sun = (np.array([vantage.dusk, vantage.north, -vantage.nadir]) @ vantage.sun).astype(np.float32)
    light = 0.3 + 0.7 * np.sqrt(np.maximum(sun @ normal, 0))
    image = np.zeros_like(rays.radius)
    image[disk] = model.albedo * light * np.exp(model.clouds * _clouds(normal, day, seed))
    image[disk] *= fade(radius, 0.995, 1.005)
    return image


def _clouds(normal: np.ndarray, day: float, seed: int) -> np.ndarray:
    """Return a smooth random pattern on the sphere, of unit variance."""
    random = generator(seed, "clouds")
    cos, sin = np.cos(2 * np.pi * day), np.sin(2 * np.pi * day)
    waves = random.normal(0, 6, (_CLOUD_WAVES, 3)) @ np.array([[cos, 0, -sin], [0, 1, 0], [sin, 0, cos]])
    phases = random.uniform(0, 2 * np.pi, (_CLOUD_WAVES, 1)).astype(np.float32)
    return np.sin(waves.astype(np.float32) @ normal + phases).sum(axis=0) * (2 / _CLOUD_WAVES) ** 0.5
