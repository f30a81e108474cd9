"""Scenes with known truth."""

import numpy as np
from scipy.signal import fftconvolve

RESPONSE = np.array([[4.0, 1.5, 0.5], [17.0, 12.0, 9.0], [0.02, 8.0, 7.5], [0.0, 4.0, 6.0]]) * 1e-10


def make_psf(width=1.2, size=21):
    """A Gaussian core, with a tenth of the flux in wide wings."""
    square = np.add.outer(*[(np.arange(size) - size // 2) ** 2] * 2)
    core, wings = np.exp(-square / (2 * width**2)), 1 / (1 + square / width**2)
    return 0.9 * core / core.sum() + 0.1 * wings / wings.sum()


def blur(scene, psf):
    return fftconvolve(np.pad(scene, len(psf) // 2, mode="edge"), psf, "valid")


def polar(size, pixels_per_radius):
    """The radius and azimuth round a point just off the image's centre."""
    y, x = np.indices((size, size)) - np.array([size / 2 - 0.3, size / 2 + 0.2])[:, None, None]
    return np.hypot(x, y) / pixels_per_radius, np.arctan2(y, x)


def limb_lines(radius, azimuth, scale_height=0.03):
    """The radiance at 1216, 1304 and 1356 A. Oxygen is brightest toward an azimuth of 1."""
    height, day = np.maximum(radius - 1.03, 0), 1 + 0.5 * np.cos(azimuth - 1)
    oxygen = [2e10 * np.exp(-height / scale_height), 6e9 * np.exp(-height / (0.8 * scale_height))]
    return np.array(np.broadcast_arrays(2e10 * np.exp(-height / 0.8), *(day * line for line in oxygen)))


def add_noise(image, fraction, seed=0):
    """Return the image with photon noise, `fraction` of the signal at the median, and that noise's size."""
    sigma = fraction * np.sqrt(np.abs(image) * np.median(image))
    return (image + sigma * np.random.default_rng(seed).standard_normal(image.shape)).astype(
        np.float32
    ), sigma
