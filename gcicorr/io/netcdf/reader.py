"""Images from the mission's daily netCDF files, and from gcicorr's own."""

from contextlib import suppress
from pathlib import Path

import numpy as np
from astropy.io import fits

from gcicorr.core.errors import InputError, InputWarning, naming, warn
from gcicorr.core.frame import DQ, Frame
from gcicorr.core.units import parse_unit
from gcicorr.io.assemble import Planes, to_frame
from gcicorr.io.netcdf import mission
from gcicorr.io.netcdf.agreement import check_centring, check_variables
from gcicorr.io.netcdf.carried import carried_planes
from gcicorr.io.netcdf.conventions import stated_unit
from gcicorr.io.netcdf.day import Day
from gcicorr.io.netcdf.file import open_netcdf
from gcicorr.io.netcdf.headers import Headers
from gcicorr.io.netcdf.packing import attribute
from gcicorr.io.netcdf.tables import read_tables
from gcicorr.io.reader import Reader
from gcicorr.io.signatures import is_fits, is_netcdf
from gcicorr.io.wcs import header_wcs


class NetcdfReader(Reader):
    """A day of images from one channel, of any level and either release."""

    name = "netcdf"
    suffixes = (".nc", ".nc4")

    def recognises(self, path: Path) -> bool:
        """Say whether the file starts as netCDF does, or is named as netCDF and is not FITS."""
        return is_netcdf(path) or (super().recognises(path) and not is_fits(path))

    def headers(self, path: Path) -> list[fits.Header | Exception]:
        """Return the header of each image in the file's order, or the error that the image has."""
        found: list[fits.Header | Exception] = []
        with open_netcdf(path) as dataset:
            day = Day(dataset, Path(path))
            headers = Headers(day)
            for index in range(day.count):
                try:
                    with naming(f"{path}[{index}]"):
                        found.append(headers.get(index))
                except InputError as error:
                    found.append(error)
        return found

    def read(self, path: Path, index: int = 0) -> Frame:
        """Return one image, and read no other. Rayleigh become photons/cm2/s."""
        with open_netcdf(path) as dataset:
            day = Day(dataset, Path(path))
            if not -day.count <= index < day.count:
                raise InputError(f"there is no image {index}: the indices run from 0 to {day.count - 1}")
            index %= day.count
            headers = Headers(day)
            planes = _planes(day, index, headers.factor)
            with naming(f"{path}[{index}]"):
                header = headers.get(index)
                frame = to_frame(planes, header, header_wcs(header))
                if day.is_product:
                    check_variables(day, index, frame)
            if day.level == "L1C" and day.spans is None:
                with suppress(InputError):
                    check_centring(frame)
        return frame


def _planes(day: Day, index: int, factor: float) -> Planes:
    """Return the arrays of one image. Those in its unit are multiplied by `factor`."""
    _check_unit(day)
    planes = Planes(day.plane(day.images, index) * factor)
    planes.ancillary, planes.tables = carried_planes(day, index), read_tables(day, index)
    if day.is_ours or day.level != "L1C":  # Nobody knows what the official L1C means by its uncertainty.
        planes.sigma = _in_image_unit(day, "image_uncertainty", index, factor)
    if day.is_ours and (flags := day.find(mission.DQ_VARIABLE)) is not None:
        planes.dq = day.plane(flags, index, raw=flags.dtype == np.int16)
    elif (filled := day.optional_plane("mask_interpolation", index)) is not None:
        planes.dq = np.where(filled > 0, np.int16(DQ.INTERPOLATED), np.int16(0))
    if (inside := day.optional_plane("mask_fov", index)) is not None:
        planes.data[~(inside > 0)] = np.nan
    for variable in day.dataset.variables.values():
        name = attribute(variable, mission.LAYER_ATTRIBUTE)
        if name and (layer := _in_image_unit(day, variable.name, index, factor)) is not None:
            planes.layers[name] = layer
    return planes


def _in_image_unit(day: Day, name: str, index: int, factor: float) -> np.ndarray | None:
    """Return a plane times `factor`, converted first if it states a multiple of the image's unit."""
    if (plane := day.optional_plane(name, index)) is None:
        return None
    own, wanted = parse_unit(str(stated_unit(day.find(name)) or day.unit)), parse_unit(day.unit)
    if own is not None and wanted is not None and own.is_equivalent(wanted):
        factor *= float(own.to(wanted))
    return plane * factor


def _check_unit(day: Day) -> None:
    twin = attribute(day.images, "UNITS")
    if twin and (other := parse_unit(str(twin))) is not None and other != parse_unit(day.unit):
        warn(InputWarning(f"the images have units = {day.unit!r} and UNITS = {twin!r}; the first was used"))
