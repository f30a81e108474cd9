import subprocess
import sys

import netCDF4
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gcicorr.core.errors import InputError, InputWarning
from gcicorr.io.fits.writer import write_fits
from gcicorr.io.netcdf.reader import NetcdfReader
from gcicorr.io.netcdf.writer import write_daily
from gcicorr.io.wcs import header_wcs

reader = NetcdfReader()
CORNERS = np.array([[0, 0], [39, 0], [0, 31], [39, 31]])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "CARRUTHERS_GCI-WFI_L1C_20260315_v1.3.nc"


def later(frame):
    frame = frame.copy()
    frame.meta["DATE-OBS"] = "2026-03-15T23:59:30.000"
    return frame


def test_the_mission_layout(l1c, path):
    write_daily([l1c, later(l1c)], path)
    with netCDF4.Dataset(path) as dataset:
        images = dataset["images"]
        assert images.units == images.UNITS == dataset["image_uncertainty"].units == "1e6 photons/s/cm2"
        assert (dataset["IPH"].units, dataset["IPH"].UNITS) == ("1e6 cm-2 s-1", "Rayleigh")
        assert (images[0, 0, 10], images[0, 3, 30], dataset["IPH"][0, 9, 9]) == (1010, -2, 500)
        assert dataset["image_uncertainty"][0, 0, 10] == 1010 / 8
        assert np.argwhere(dataset["mask_interpolation"][0]).tolist() == [[10, 10]]
        assert dataset["time"][0] == dataset["epoch"][0] == 826_827_369_184_000_000
        assert (dataset["time"].dtype, dataset["time"].TIME_SCALE) == (np.int64, "TT")
        assert (dataset.Date_Start, dataset.Date_End) == (
            "2026-03-15T06:16:09.184",
            "2026-03-16T00:00:39.184",
        )
        assert (dataset.Data_version, dataset.GCIFMT, dataset["filter"][1]) == ("1.3", 1, "LyaN")
        assert "not an official product" in dataset.TEXT
        assert_allclose(dataset["earth_loc"][0], [20, 16], atol=1e-9)
        assert_allclose(dataset["plate_scale"][:], 0.25)
        assert all(variable.long_name and variable.units for variable in dataset.variables.values())
        images.set_auto_mask(False)
        assert np.isnan(images[0, 0, 0])


def test_a_product_round_trips(l1c, path):
    write_daily([l1c], path)
    back, (listed,) = reader.read(path, 0), reader.headers(path)
    for name in ("data", "sigma", "dq"):
        assert_allclose(getattr(back, name), getattr(l1c, name), rtol=2e-7, strict=True)
    assert_allclose(back.layers["OOB"], l1c.layers["OOB"], rtol=2e-7, strict=True)
    assert (back.unit, listed["GCIFMT"], listed["RECORD"]) == (l1c.unit, 1, l1c.meta["RECORD"])
    assert set(back.meta.items()) > set(l1c.meta.items())


def test_dn_round_trip_exactly_and_frames_keep_their_own_layers(l1b, path):
    l1b.data *= np.float32(np.pi)
    rich = later(l1b)
    rich.sigma, rich.layers = rich.data / 3, {"OOB": rich.data / 7}
    write_daily([l1b, rich, l1b], path)
    first, second, third = (reader.read(path, index) for index in range(3))
    assert (first.sigma, first.layers, third.sigma, third.layers) == (None, {}, None, {})
    assert (second.unit, second.meta["LEVEL"]) == (l1b.unit, "L1B")
    assert_array_equal(second.data, rich.data, strict=True)
    assert_array_equal(second.sigma, rich.sigma, strict=True)
    assert_array_equal(second.layers["OOB"], rich.layers["OOB"], strict=True)


@pytest.mark.parametrize("release", [1, 2])
@pytest.mark.parametrize("parity", [-1, 1])
def test_bare_files_read_as_the_missions(release, parity, l1b, header, tmp_path):
    path = tmp_path / "CARRUTHERS_GCI-WFI_L1B-SCI_20260315_v1.0.nc"
    header["CDELT1"] *= parity
    l1b.wcs = header_wcs(header)
    write_daily([l1b], path, bare=True, release=release)
    with netCDF4.Dataset(path) as dataset:
        assert not {"DQ", "fits_header", "image_uncertainty", "GCIFMT"} & {
            *dataset.variables,
            *dataset.ncattrs(),
        }
        assert ("mask_fov" in dataset.variables) == (dataset["time"].units == "ms") == (release == 1)
    back = reader.read(path, 0)
    assert_array_equal(back.data, l1b.data)
    assert_array_equal(back.dq, l1b.dq)
    assert set(back.meta.items()) > set(l1b.meta.items())
    assert_allclose(back.wcs.all_pix2world(CORNERS, 0), l1b.wcs.all_pix2world(CORNERS, 0), rtol=0, atol=1e-11)


def test_a_changed_wcs_replaces_the_carried_model(l1b, path):
    write_daily([l1b], path, bare=True)
    write_daily([reader.read(path, 0)[2:, 5:]], path)
    with netCDF4.Dataset(path) as dataset:
        assert_allclose(dataset["cam_ctr"][0], [15, 14])


def test_distortion_gives_a_warning_and_survives_in_the_header(l1b, header, path):
    header.update(A_ORDER=2, B_ORDER=2, A_2_0=0.001)
    l1b.wcs = header_wcs(header)
    with pytest.warns(InputWarning, match=r"off by up to 0\.\d+ pixels"):
        write_daily([l1b], path)
    assert reader.read(path, 0).wcs.sip.a[2, 0] == 0.001


def test_the_bytes_are_reproducible(l1c, path):
    write_daily([l1c], path)
    first = path.read_bytes()
    write_daily([l1c], path)
    assert path.read_bytes() == first


def test_a_newer_format_is_refused(l1c, path):
    write_daily([l1c], path)
    with netCDF4.Dataset(path, "a") as dataset:
        dataset.GCIFMT = 3
    with pytest.raises(InputError, match=r"format 3.*upgrade"):
        reader.headers(path)


def test_failures_leave_nothing(l1b, l1c, path):
    def interrupted():
        yield l1b
        raise RuntimeError("from a step")

    for frames, error, cause in (
        ([], InputError, "no frame"),
        ([l1b, l1c], InputError, "one channel, shape and unit"),
        (interrupted(), RuntimeError, "from a step"),
    ):
        with pytest.raises(error, match=cause):
            write_daily(frames, path)
        assert not list(path.parent.iterdir())


FULL_DISK = """
import errno, resource, sys
from pathlib import Path
from gcicorr.io.fits.reader import FitsReader
from gcicorr.io.fits.writer import write_fits
from gcicorr.io.netcdf.writer import write_daily

source, folder = map(Path, sys.argv[1:])
frame = FitsReader().read(source)
_, most = resource.getrlimit(resource.RLIMIT_FSIZE)
for room, write in [(10_000, write_fits), *((room, write_daily) for room in (0, 10_000, 100_000, 300_000))]:
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, most))
    try:
        write(frame if write is write_fits else [frame] * 10, folder / "out")
    except OSError as error:
        print(errno.errorcode[error.errno], len(list(folder.iterdir())))
resource.setrlimit(resource.RLIMIT_FSIZE, (most, most))
write_daily([frame], folder / "out")
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on file size")
def test_a_full_disk(l1c, tmp_path):
    write_fits(l1c, tmp_path / "in.fits")
    (tmp_path / "full").mkdir()
    command = [sys.executable, "-B", "-c", FULL_DISK, tmp_path / "in.fits", tmp_path / "full"]
    result = subprocess.run(command, capture_output=True, text=True, timeout=120, check=False)
    assert (result.returncode, result.stdout.splitlines(), result.stderr) == (0, ["EFBIG 0"] * 5, "")
    assert reader.read(tmp_path / "full" / "out", 0).meta["LEVEL"] == "L1C"
