"""Images from the mission's daily netCDF files, and from gcicorr's own."""

from pathlib import Path

import numpy as np
from astropy.io import fits

from gcicorr.core.errors import InputError, naming
from gcicorr.core.frame import DQ, Frame
from gcicorr.io.assemble import Planes, to_frame
from gcicorr.io.fits.file import is_fits
from gcicorr.io.netcdf import mission
from gcicorr.io.netcdf.day import Day
from gcicorr.io.netcdf.file import attribute, is_netcdf, open_netcdf, values
from gcicorr.io.netcdf.headers import Headers
from gcicorr.io.reader import Reader


class NetcdfReader(Reader):
    """A day of images from one channel, of any level and either release."""

    name = "netcdf"
    suffixes = (".nc", ".nc4")

    def recognises(self, path: Path) -> bool:
        """Say whether the file starts as netCDF does, or is named as netCDF and is not FITS."""
        return is_netcdf(path) or (super().recognises(path) and not is_fits(path))

    def headers(self, path: Path) -> list[fits.Header | Exception]:
        """Return the header of each image in the file's order, or the error that the image has."""
        with open_netcdf(path) as dataset:
            day = Day(dataset, Path(path))
            headers = Headers(day)
        found: list[fits.Header | Exception] = []
        for index in range(day.count):
            try:
                with naming(f"{path}[{index}]"):
                    found.append(headers.get(index))
            except InputError as error:
                found.append(error)
        return found

    def read(self, path: Path, index: int = 0) -> Frame:
        """Return one image. Rayleigh become photons/cm2/s."""
        with open_netcdf(path) as dataset:
            day = Day(dataset, Path(path))
            if not -day.count <= index < day.count:
                raise InputError(f"there is no image {index}: the indices run from 0 to {day.count - 1}")
            index %= day.count
            headers, planes = Headers(day), _planes(day, index)
        with naming(f"{path}[{index}]"):
            return to_frame(planes, headers.get(index))


def _planes(day: Day, index: int) -> Planes:
    planes = Planes(values(day.images, index))
    if day.is_product or day.level != "L1C":  # Nobody knows what the official L1C means by its uncertainty.
        planes.sigma = day.plane("image_uncertainty", index)
    if day.is_product and (flags := day.find(mission.DQ_VARIABLE)) is not None:
        planes.dq = flags[index]
    elif (filled := day.plane("mask_interpolation", index)) is not None:
        planes.dq = np.where(filled > 0, DQ.INTERPOLATED, 0)
    if (inside := day.plane("mask_fov", index)) is not None:
        planes.data[~(inside > 0)] = np.nan
    for variable in day.dataset.variables.values():
        name = attribute(variable, mission.LAYER_ATTRIBUTE)
        if name and (layer := day.plane(variable.name, index)) is not None:
            planes.layers[name] = layer
    return planes
