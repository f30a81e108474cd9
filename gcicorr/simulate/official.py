"""A simulated imitation of the mission's public L1C, with the faults that its users report."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy import fft

from gcicorr.core.frame import DQ, PHOTONS_PER_RAYLEIGH, RADIANCE_UNIT, Frame
from gcicorr.geometry.frames import unit
from gcicorr.io.atomic import atomic_path
from gcicorr.io.netcdf.file import LOCK
from gcicorr.io.netcdf.writer import write_daily
from gcicorr.simulate.pointing import Rays, Vantage
from gcicorr.simulate.scene import Scene
from gcicorr.simulate.seeds import generator
from gcicorr.simulate.solar_system import geocentric
from gcicorr.simulate.truth import Truth

_KNOWN_VARIABLES = {
    *("time", "epoch", "t_int", "images", "image_uncertainty", "mask_interpolation", "mask_fov"),
    *("spacecraft_position", "spacecraft_attitude", "earth_loc"),
    *("cam_attitude", "cam_focal_length", "cam_ctr", "cam_skew"),
    *("flag_stray_light", "flag_moon_shadow", "flag_sep_storm"),
}
_WIENER_DAMPING = 0.15  # amplifies no spatial frequency by more than 1.5
_DRIFT_DAYS = np.array([1.7, 4.3, 11, 29])
_PATTERN_DEGREES = np.array([30, 40, 55, 80])  # wavelengths on the sky


def imitate_official(scene: Scene, realisation: int = 0) -> tuple[Frame, Truth]:
    """Return an exposure as the public L1C might show it, under the campaign's section ``official``.

    The exosphere is perfectly deblurred, and IPH and out-of-band light are gone. Noise, stripes, bad
    pixels, stray light and what is left of stars have been through a Wiener filter.

    Returns
    -------
    frame
        In photons/cm2/s, with an uncertainty that has nothing to do with its noise.
    truth
        With `gain` and `floor`: the frame is ``gain * exosphere + floor``, plus the above.
    """
    truth, frame = scene.truth, scene.frame(realisation)
    instrument, model = scene.pointing.instrument, scene.campaign.official
    dn_per_radiance = (
        scene.exposure.seconds * instrument.line_rate(scene.exposure.filter) / PHOTONS_PER_RAYLEIGH
    )
    fill_level = model.fill_sigmas * dn_per_radiance * truth.noise
    filled = (scene.sources > fill_level) & ~truth.moon & truth.field
    clutter = np.nan_to_num(frame.data - scene.expected) + np.where(filled, fill_level, scene.sources)
    if flaws := truth.flaws:
        clutter += flaws.stripes + flaws.outliers + flaws.stray
    gain, floor = _gain(scene), _floor(scene)
    image = gain * (truth.exosphere + _sharpened(clutter, instrument.psf()) / dn_per_radiance) + floor

    official = Frame(image.astype(np.float32), unit=RADIANCE_UNIT, meta=frame.meta, wcs=frame.wcs)
    official.meta["LEVEL"] = "L1C"
    for key in ("DNVAR", "RDNOISE", "SATURATE"):
        official.meta.remove(key, ignore_missing=True)
    official.sigma = PHOTONS_PER_RAYLEIGH * np.log1p(np.abs(image) / PHOTONS_PER_RAYLEIGH)
    official.flag(filled, DQ.INTERPOLATED)
    official.flag(~truth.field, DQ.DO_NOT_USE | DQ.OUTSIDE_FIELD)
    official.settle()
    return official, replace(truth, gain=gain, floor=floor)


def write_official(frames: Iterable[Frame], path: Path, release: int) -> None:
    """Write a daily file that has only the variables that the public files are known to have."""
    import netCDF4

    with TemporaryDirectory(dir=path.parent, prefix=".") as scratch, atomic_path(path) as partial:
        complete = Path(scratch) / path.name
        write_daily(frames, complete, bare=True, release=release)
        with LOCK, netCDF4.Dataset(complete) as source, netCDF4.Dataset(partial, "w") as target:
            source.set_auto_mask(False)
            target.setncatts(source.__dict__)
            for name, dimension in source.dimensions.items():
                target.createDimension(name, len(dimension))
            for name in filter(_KNOWN_VARIABLES.__contains__, source.variables):
                variable = source[name]
                copy = target.createVariable(name, variable.dtype, variable.dimensions)
                copy.setncatts(
                    {k: v for k, v in variable.__dict__.items() if k.lower() in ("units", "time_scale")}
                )
                for index in range(len(variable)):
                    copy[index] = variable[index]


def _sharpened(image: np.ndarray, psf: np.ndarray) -> np.ndarray:
    """Return an image after a Wiener filter that keeps its mean."""
    blur = np.abs(fft.rfft2(psf, image.shape))
    transfer = blur * (1 + _WIENER_DAMPING) / (blur**2 + _WIENER_DAMPING)
    return fft.irfft2(fft.rfft2(image) * transfer, image.shape)


def _gain(scene: Scene) -> np.ndarray:
    """Return the factor on the exosphere in each pixel. NFI has only its flat field and its ageing."""
    model, instrument, flaws = scene.campaign.official, scene.pointing.instrument, scene.truth.flaws
    gain = flaws.ageing * flaws.flat if flaws else np.ones_like(scene.expected)
    if instrument.name == "NFI":
        return gain
    pixels = np.arange(instrument.size) - instrument.size // 2
    angle = np.radians(model.gradient_angle)
    uphill = (pixels * np.cos(angle) + pixels[:, None] * np.sin(angle)) / (instrument.size / 2)
    return (gain * model.ratio * (1 + model.gradient * uphill)).astype(np.float32)


def _floor(scene: Scene) -> np.ndarray:
    """Return the background in photons/cm2/s. Both channels share its drift and its pattern on the sky."""
    campaign, exposure = scene.campaign, scene.exposure
    model, random = campaign.official, generator(campaign.seed, "floor")
    day = (exposure.middle - campaign.start) / timedelta(days=1)
    drift = _waves(2 * np.pi * day / _DRIFT_DAYS, random)
    jitter = generator(campaign.seed, "floor", *exposure.identity).standard_normal()
    axes = unit(random.normal(size=(len(_PATTERN_DEGREES), 3)))
    vantage = Vantage(scene.position, geocentric(["sun"], [exposure.middle])["sun"][0])
    pixels = np.arange(scene.pointing.instrument.size)
    rays = Rays(scene.pointing, vantage, pixels, pixels)
    phases = [360 / degrees * rays.along(axis) for degrees, axis in zip(_PATTERN_DEGREES, axes, strict=True)]
    level = model.floor[exposure.channel == "WFI"] + model.floor_drift * drift + model.floor_scatter * jitter
    rayleigh = level + model.floor_pattern * _waves(np.stack(phases, axis=-1), random)
    return (PHOTONS_PER_RAYLEIGH * rayleigh).astype(np.float32)


def _waves(phases: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Return a sum of sines along the last axis, with random offsets of phase and an rms of 1."""
    count = phases.shape[-1]
    return np.sqrt(2 / count) * np.sin(phases + random.uniform(0, 2 * np.pi, count)).sum(axis=-1)
