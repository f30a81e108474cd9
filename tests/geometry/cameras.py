"""Cameras pointed wherever a test needs them."""

import numpy as np
from astropy.wcs import WCS

from gcicorr.geometry.camera import Camera
from gcicorr.geometry.frames import to_angles


def make_wcs(lon, lat, shape, scale, roll=0.0, ctype=("RA---TAN", "DEC--TAN")):
    """A WCS centred on (lon, lat). Angles are in degrees."""
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crval, wcs.wcs.cdelt = list(ctype), [lon, lat], [scale, scale]
    wcs.wcs.crpix = [(shape[1] + 1) / 2, (shape[0] + 1) / 2]
    cos, sin = np.cos(np.radians(roll)), np.sin(np.radians(roll))
    wcs.wcs.pc = [[cos, -sin], [sin, cos]]
    wcs.wcs.set()
    return wcs


def looking_at(direction, shape=(101, 120), scale=0.15, roll=0.0):
    return Camera(make_wcs(*to_angles(direction), shape, scale, roll), shape)


def every_direction(camera):
    return camera.directions(*np.indices(camera.shape)[::-1])
