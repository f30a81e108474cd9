"""Scenes with known truth, made without the simulator and without the code under test."""

import numpy as np
from scipy.signal import fftconvolve

from gcicorr.algorithms.common.background import Earth


def psf(sigma=1.2, wings=0.15, reach=20):
    y, x = np.mgrid[-reach : reach + 1, -reach : reach + 1]
    squared = x * x + y * y
    core, skirt = np.exp(-squared / (2 * sigma**2)), (squared <= reach**2) / (squared + 4)
    return (1 - wings) * core / core.sum() + wings * skirt / skirt.sum()


def blur(image, kernel):
    reach = len(kernel) // 2
    return fftconvolve(np.pad(image, reach, mode="edge"), kernel, "valid").astype(np.float32)


def earth(size=256, radius=40.0):
    y, x = np.indices((size, size)) - size / 2
    return Earth(size / 2, size / 2, radius, (np.hypot(x, y) / radius).astype(np.float32))


def azimuth(planet):
    y, x = np.indices(planet.radius.shape)
    return np.arctan2(y - planet.y, x - planet.x)


def disk(planet):
    return np.clip(0.5 - (planet.radius - 1) * planet.size, 0, 1)


def geocorona(planet):
    """A lopsided exosphere of 1e4 at the limb, round a disk whose day side is three times as bright."""
    day = np.cos(azimuth(planet)) * np.minimum(planet.radius, 1)
    return 1e4 * (1 + 0.1 * day) / np.maximum(planet.radius, 1) ** 2 + 1e4 * disk(planet) * (1.2 + 0.8 * day)


def noisy(image, gain=4.0, seed=0):
    sigma = np.sqrt(gain * np.maximum(image, 0) + 25).astype(np.float32)
    return (image + sigma * np.random.default_rng(seed).normal(size=image.shape)).astype(np.float32), sigma


def stars(shape, places, flux, kernel, trail=(0.0, 0.0)):
    points = np.zeros(shape)
    for (y, x), value in zip(places, np.broadcast_to(flux, len(places)), strict=True):
        for fraction in np.linspace(-0.5, 0.5, 41):
            points[round(y + fraction * trail[1]), round(x + fraction * trail[0])] += value / 41
    return fftconvolve(points, kernel, "same")


def wave(shape, period, angle=0.6):
    y, x = np.indices(shape)
    return np.cos(2 * np.pi * (x * np.cos(angle) + y * np.sin(angle)) / period)
