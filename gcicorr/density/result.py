"""What a retrieval returns, and its netCDF file."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np

from gcicorr.analysis.outputs import format_key
from gcicorr.core.errors import InputError
from gcicorr.density.views import TABLE
from gcicorr.io.netcdf.conventions import add_time, add_variable, new_netcdf
from gcicorr.io.netcdf.credit import file_credit
from gcicorr.io.netcdf.file import open_netcdf

PRODUCT = "density"
FORMAT_KEY, FORMAT = format_key(PRODUCT), 1

UNDATED = np.datetime64(0, "ms")
"""The time of a table that has none: 1970-01-01."""

_CUBE = ("radius", "latitude", "longitude")
_SERIES = ("time", "radius")
_NOT_CARRUTHERS = dict.fromkeys(
    ("Source_name", "Mission_group", "Project", "Descriptor"), "Not stated in the input"
)
_VARIABLES: dict[str, tuple[tuple[str, ...], str | None, str]] = {
    "radius": (("radius",), "earthRad", "Distance from Earth's centre"),
    "channel": (("time",), None, "The camera, or 'table'"),
    "quality": (("time",), None, "The image's verdict"),
    "g_factor": (("time",), "1/s", "Scatterings for each atom, at Earth's distance"),
    "quiet": (("time",), None, "1 if the image counts in the quiet density"),
    "residual_rms": (("time",), None, "Rms of the radiance less the model, over it"),
    "background": (("time",), "1e6/(cm2 s)", "Constant that was fitted, in Rayleigh"),
    "background_error": (("time",), "1e6/(cm2 s)", "Its error, one sigma"),
    "profile": (_SERIES, "cm-3", "Hydrogen density, mean over the sphere"),
    "profile_error": (_SERIES, "cm-3", "Its error, one sigma, without scale_error"),
    "profile_own_error": (_SERIES, "cm-3", "The part of it that is independent between times"),
    "observed": (_SERIES, None, "1 within the rays' tangent radii, 0 if extrapolated"),
    "quiet_profile": (("radius",), "cm-3", "Quiet density, mean over the sphere"),
    "quiet_profile_error": (("radius",), "cm-3", "Its error, without scale_error"),
    "albedo": (("radius",), None, "Illumination under the Sun, over direct sunlight"),
    "optical_depth": (("radius",), None, "Radial optical depth at the line's centre"),
    "optically_thick": (
        ("radius",),
        None,
        "1 where that is over the prior density.max_thin_depth, by default 0.1",
    ),
    "scale_error": ((), None, "Relative error of all densities, from responsivity and g"),
    "ray_radius": (("ray",), "earthRad", "Tangent radius of a sample of the rays"),
    "ray_residual": (("ray",), None, "Their radiance less the model, over the model"),
    "ray_error": (("ray",), None, "Their random error as fitted, over the model"),
    "latitude": (("latitude",), "deg", "GSE latitude"),
    "longitude": (("longitude",), "deg", "GSE longitude; 0 is noon"),
    "density": (_CUBE, "cm-3", "Quiet hydrogen density"),
    "density_error": (_CUBE, "cm-3", "Its error, one sigma, without scale_error"),
    "data_fraction": (_CUBE, None, "Near 1 where the data decide the asymmetry, near 0 where the prior does"),
}
"""The dimensions, unit and description of each variable but the time."""

_OF_THE_CUBE = ("latitude", "longitude", "density", "density_error", "data_fraction")
_REQUIRED = [name for name in ("time", "time_bounds", *_VARIABLES) if name not in _OF_THE_CUBE]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Density:
    """Hydrogen density from 3 to 25 Earth radii. Each array is the variable of that name in the file.

    Errors are one sigma. They leave out `scale_error`, which is common to every value.

    Attributes
    ----------
    time, exposure, channel, quality, g_factor, quiet, residual_rms
        For each image: the middle of its exposure (datetime64), its seconds, its camera and verdict, its g
        in 1/s, whether it counts in the quiet density, and its rms relative residual.
    radius, latitude, longitude
        Earth radii, and degrees of GSE.
    profile, profile_error, profile_own_error, observed
        On (time, radius): the mean over each sphere in atoms/cm3, its error, the part of that which is
        independent between times, and whether any ray is tangent there.
    quiet_profile, quiet_profile_error, albedo, optical_depth, optically_thick
        On radius. The albedo is the factor on the illumination under the Sun; 1 if it was turned off.
    density, density_error, data_fraction
        On (radius, latitude, longitude). They are None, with those two axes, if there was only one view.
        `data_fraction` is 1 less the asymmetry's error over its expected size: near 1 where the rays decide,
        and near 0 where the prior does.
    background, background_error
        The constant, in Rayleigh, that was fitted to each image besides the exosphere.
    ray_radius, ray_residual, ray_error
        A sample of the rays: their tangent radius, and their relative residual and random error.
    notes
        What the user should know of this result, in sentences.
    priors
        The priors that differed from their defaults, as text; ``default`` if none did.
    """

    time: np.ndarray
    exposure: np.ndarray
    radius: np.ndarray
    channel: np.ndarray
    quality: np.ndarray
    g_factor: np.ndarray
    quiet: np.ndarray
    residual_rms: np.ndarray
    background: np.ndarray
    background_error: np.ndarray
    profile: np.ndarray
    profile_error: np.ndarray
    profile_own_error: np.ndarray
    observed: np.ndarray
    quiet_profile: np.ndarray
    quiet_profile_error: np.ndarray
    albedo: np.ndarray
    optical_depth: np.ndarray
    optically_thick: np.ndarray
    scale_error: float
    ray_radius: np.ndarray
    ray_residual: np.ndarray
    ray_error: np.ndarray
    latitude: np.ndarray | None = None
    longitude: np.ndarray | None = None
    density: np.ndarray | None = None
    density_error: np.ndarray | None = None
    data_fraction: np.ndarray | None = None
    notes: tuple[str, ...] = ()
    credit: Mapping[str, Any] = field(default_factory=dict)
    priors: str = "default"

    def __repr__(self) -> str:
        parts = "profiles alone" if self.density is None else "profiles and a cube"
        return f"<Density: {parts}, at {len(self.time)} times>"

    def at(self, radius: float) -> tuple[float, float]:
        """Return the quiet mean over the sphere of this radius, and its error, in atoms/cm3."""
        value, error = (
            np.exp(np.interp(np.log(radius), np.log(self.radius), np.log(np.maximum(each, 1e-30))))
            for each in (self.quiet_profile, self.quiet_profile_error)
        )
        return float(value), float(error)

    def summary(self) -> str:
        """Return the density at 5 Earth radii, its errors, and the radii that are not optically thin."""
        value, error = self.at(5)
        text = (
            f"the quiet density at 5 Earth radii is {value:.0f} +- {error:.{int(error < 10)}f} atoms/cm3, "
            f"apart from a scale error of {self.scale_error:.0%}"
        )
        if self.optically_thick.any():
            text += (
                f"; the gas is not optically thin inside {self.radius[self.optically_thick].max():.1f} radii"
            )
        return text

    def write(self, path: str | PathLike[str]) -> None:
        """Write a netCDF file, which replaces any at `path`."""
        attributes: dict[str, Any] = {FORMAT_KEY: FORMAT, "gcicorr_notes": "\n".join(self.notes)}
        attributes["priors"] = self.priors
        if TABLE in self.channel:
            attributes |= _NOT_CARRUTHERS
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        with new_netcdf(
            Path(path), PRODUCT, "Exospheric hydrogen density", self.credit, **attributes
        ) as file:
            add_time(file, self.time, self.exposure)
            for name, (dimensions, unit, description) in _VARIABLES.items():
                if (values := getattr(self, name)) is not None:
                    add_variable(file, name, dimensions, values, description, unit)

    @classmethod
    def read(cls, path: str | PathLike[str]) -> Self:
        """Return the density in a file that `write` or ``gcicorr density`` made."""
        with open_netcdf(Path(path)) as file:
            if (version := getattr(file, FORMAT_KEY, None)) is None:
                raise InputError("it is not a file of 'gcicorr density'")
            if version > FORMAT:
                raise InputError(f"it has format {version}, from a later gcicorr; this one reads {FORMAT}")
            if missing := [name for name in _REQUIRED if name not in file.variables]:
                raise InputError(f"it lacks {', '.join(missing)}, which 'gcicorr density' writes")
            found = {name: file[name][...] for name in ("time", *_VARIABLES) if name in file.variables}
            found |= {name: found[name] != 0 for name in ("quiet", "observed", "optically_thick")}
            found |= {
                "time": found["time"].astype("datetime64[ms]"),
                "scale_error": float(found["scale_error"]),
            }
            exposure = np.diff(file["time_bounds"][:])[:, 0] / 1e3
            notes = tuple(file.gcicorr_notes.splitlines())
            priors = getattr(file, "priors", "not recorded")
            return cls(**found, exposure=exposure, notes=notes, credit=file_credit(file), priors=priors)
