"""Any re-encoding of one simulated scene gives the same radiance."""

import numpy as np
import pytest
import xarray
from astropy.io import fits
from hypothesis import given, settings
from hypothesis import strategies as st
from reencoding import AHEAD_OF_UTC, SYSTEMS, in_system, on_clock, rearranged

import gcicorr
from gcicorr.instrument.observation import view_of
from gcicorr.io.netcdf.writer import write_daily

pytestmark = pytest.mark.filterwarnings("ignore::gcicorr.CalibrationWarning")
ORDERS = st.fixed_dictionaries(dict.fromkeys(("flip_x", "flip_y", "transpose"), st.booleans()))


class Scene:
    """A WFI frame of the campaign, and the radiance that it gives as it stands."""

    def __init__(self, campaign, processed, folder):
        paths = sorted((campaign / "l1b").glob("*wfi*"))
        self.path = next(path for path in paths if gcicorr.Observation.of(gcicorr.read(path)).is_science)
        self.caldb, self.folder = processed / "cal", folder
        self.expected = self.calibrated(self.path)

    def calibrated(self, path):
        return gcicorr.Pipeline.load("l1b_to_l1c").call(gcicorr.read(path), caldb=self.caldb)

    def check(self, path, *, flip_x=False, flip_y=False, transpose=False):
        product, expected = self.calibrated(path), self.expected

        def restored(array):
            return (array.T if transpose else array)[:: -1 if flip_y else 1, :: -1 if flip_x else 1]

        assert product.meta["DATE-OBS"] == expected.meta["DATE-OBS"]
        radii = restored(view_of(product).radius), view_of(expected).radius
        assert np.abs(np.subtract(*radii)).max() * view_of(expected).pixels_per_radius < 0.05
        assert np.mean(restored(product.mask) != expected.mask) < 0.002
        # Steps work in blocks that start at a corner, so a flip changes the result by a little of the noise.
        change = (restored(product.data) - expected.data) / expected.sigma
        assert np.nanpercentile(np.abs(change), 90) < (0.2 if flip_x or flip_y or transpose else 0.02)


@pytest.fixture(scope="module")
def scene(campaign, processed, tmp_path_factory):
    return Scene(campaign, processed, tmp_path_factory.mktemp("scene"))


@settings(max_examples=12)
@given(
    order=ORDERS,
    system=st.sampled_from(list(SYSTEMS)),
    scale=st.sampled_from(list(AHEAD_OF_UTC)),
    key=st.sampled_from(["DATE-OBS", "DATE-BEG", "DATE-AVG", "DATE-END", "MJD-OBS", "MJD-AVG"]),
    unit=st.sampled_from(["s", "min", "h", "d"]),
    packed=st.booleans(),
)
def test_fits(scene, order, system, scale, key, unit, packed):
    image, header = fits.getdata(scene.path, header=True)
    hdu = fits.PrimaryHDU(
        *rearranged(image.astype(float), on_clock(in_system(header, system), scale, key, unit), **order)
    )
    if packed:
        hdu.scale("int32", "minmax")
    hdu.writeto(scene.folder / "a.fits", overwrite=True, checksum=True)
    scene.check(scene.folder / "a.fits", **order)


@settings(max_examples=12)
@given(
    release=st.sampled_from([1, 2]),
    dimensions=st.permutations(["time", "row", "col"]),
    flipped=st.sets(st.sampled_from(["row", "col"])),
    units=st.sampled_from(["days since 2020-01-01", "microseconds since 1970-01-01", None]),
    packed=st.booleans(),
    alone=st.booleans(),
)
def test_netcdf(scene, release, dimensions, flipped, units, packed, alone):
    frame = gcicorr.read(scene.path)
    path = scene.folder / f"CARRUTHERS_GCI-WFI_L1B_{gcicorr.Observation.of(frame).start:%Y%m%d}_v1.0.nc"
    write_daily([frame], path, bare=True, release=release)
    day = xarray.load_dataset(path).drop_encoding()
    day = day.assign_coords({axis: np.arange(day.sizes[axis]) for axis in ("row", "col")})
    day = day.isel(dict.fromkeys(flipped, slice(None, None, -1))).transpose(*dimensions, ...)
    step = np.nanmax(frame.data) / 2e9
    packing = {"dtype": "i4", "scale_factor": step, "add_offset": 0.3 * step, "_FillValue": -(2**31)}
    encoding = {"images": packing if packed else {}}
    if release == 2 and units:
        encoding["time"] = {"units": units, "dtype": "f8"}
    (day.isel(time=0) if alone else day).to_netcdf(path, encoding=encoding)
    scene.check(path)
