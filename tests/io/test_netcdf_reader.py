from concurrent.futures import ThreadPoolExecutor

import netCDF4
import numpy as np
import pytest
from astropy import units as u
from numpy.testing import assert_allclose

from gcicorr.core.errors import InputError
from gcicorr.core.frame import DQ, RADIANCE_UNIT
from gcicorr.instrument import keywords
from gcicorr.io.netcdf.reader import NetcdfReader
from gcicorr.io.netcdf.writer import write_daily
from gcicorr.io.wcs import header_wcs

reader = NetcdfReader()
MS = {"units": "ms"}
NS = {"units": "nanoseconds since 2000-01-01T12:00:00", "TIME_SCALE": "TT"}
# 2026-03-15T06:15 UTC is 9569 days and 18.25 hours after the epoch, and TT is 69.184 s ahead.
START_NS = (9569 * 86400 + 65700) * 10**9 + 69_184_000_000
HALF = 0.5**0.5


def write(folder, *, level="L1B-SCI", form="NETCDF4", name=None, **changes):
    """Write two images that look along -x, as (values, attributes) for each variable."""
    variables = {
        "images": (np.stack([np.full((8, 10), 5.0), np.full((8, 10), 7.0)]), {"units": "DN"}),
        "time": ([22_500_000.0, 0.0], MS),
        "t_int": ([60.0, 30.0], {}),
        "n_frames": (np.array([480, 240], "i4"), {}),
        "filter": (np.array([list("lyan "), list("CAF2 ")], "S1"), {}),
        "spacecraft_position": ([[1.5e6, 0, 0]] * 2, {"units": "km"}),
        "spacecraft_attitude": ([[0, HALF, 0, HALF]] * 2, {}),
        "cam_attitude": ([[0, 0, 1.0, 0]] * 2, {}),
        "cam_focal_length": ([[100.0, -100.0]] * 2, {}),
        "cam_ctr": ([[4.0, 3.0]] * 2, {}),
        "earth_loc": ([[99.0, 99.0]] * 2, {}),
        "flag_moon_shadow": (np.array([0, 3], "i1"), {}),
    } | changes
    path = folder / (name or f"CARRUTHERS_GCI-WFI_{level}_20260315_v1.0.nc")
    with netCDF4.Dataset(path, "w", format=form) as dataset:
        for key, (values, attributes) in ((key, item) for key, item in variables.items() if item):
            values = np.asarray(values)
            for size in set(values.shape) - {len(axis) for axis in dataset.dimensions.values()}:
                dataset.createDimension(f"n{size}", size)
            variable = dataset.createVariable(key, values.dtype, [f"n{size}" for size in values.shape])
            variable[...] = values
            variable.setncatts(attributes)
    return path


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"time": ([START_NS, START_NS - 22_500 * 10**9], NS)},
        {"time": ([6.25, 0], {"units": "hours since 2026-03-15 00:00:00 UTC"})},
        {"form": "NETCDF3_64BIT_OFFSET"},
        {"name": "Copy of carruthers_gci-wfi_l1b-sci_20260315_v1.0 é.NC"},
        {"spacecraft_position": ([1.5e9, 0, 0], {"units": "m"}), "t_int": ([6e4, 3e4], MS)},
    ],
)
def test_a_mission_file(changes, tmp_path):
    path = write(tmp_path, **changes)
    first, second = reader.headers(path)
    keys = ("CHANNEL", "FILTER", "LEVEL", "DATE-OBS", "EXPTIME", "NFRAMES", "GCRSX_SC", "NAXIS1", "NAXIS2")
    assert [first[key] for key in keys] == [
        "WFI",
        "LyaN",
        "L1B",
        "2026-03-15T06:15:00.000",
        60,
        480,
        1.5e6,
        10,
        8,
    ]
    assert (keywords.spoiled(first), keywords.spoiled(second)) == (None, "Moon shadow")
    frame = reader.read(path, -1)
    assert (frame.data[2, 2], frame.data.dtype, frame.unit) == (7, np.float32, u.DN)
    assert (frame.meta["FILTER"], frame.meta["DATE-OBS"]) == ("CaF2", "2026-03-15T00:00:00.000")
    step = np.degrees(np.arctan(0.01))
    for wcs in (frame.wcs, header_wcs(second)):
        sky = wcs.all_pix2world([[4, 3], [5, 3], [4, 4]], 0)
        assert_allclose(sky, [[180, 0], [180, -step], [180 + step, 0]], atol=1e-10)


@pytest.mark.parametrize("release", [1, 2])
def test_official_l1c(release, tmp_path):
    images, inside, filled = np.full((2, 8, 10), -2.0), np.ones((8, 10), "i1"), np.zeros((2, 8, 10), "i1")
    inside[0, 0], filled[0, 4, 4], images[0, 5, 5] = 0, 1, -1e31
    if release == 2:
        images[:, 0, 0] = np.nan
    path = write(
        tmp_path,
        level="L1B",
        filter=None,
        n_frames=None,
        images=(images, {"UNITS": "1e6 photons/s/cm2", "VALIDMIN": 0, "valid_min": 0.0, "FILLVAL": -1e31}),
        mask_fov=release == 1 and (inside, {}),
        mask_interpolation=(filled, {}),
        image_uncertainty=(np.full((2, 8, 10), 0.5), {}),
    )
    frame = reader.read(path, 0)
    assert (frame.unit, frame.meta["LEVEL"], frame.data[4, 4]) == (RADIANCE_UNIT, "L1C", -2e6)
    assert frame.sigma is None
    assert ("FILTER" in frame.meta, keywords.filter_name(frame.meta)) == (False, "LyaN")
    assert frame.dq.diagonal().tolist() == [3, 0, 0, 0, DQ.INTERPOLATED, DQ.DO_NOT_USE, 0, 0]


def test_l1a_needs_no_geometry(tmp_path):
    frame = reader.read(write(tmp_path, level="L1A-DRK", cam_attitude=None, filter=None), 0)
    assert (keywords.level(frame.meta), frame.wcs) == ("L1A", None)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"cam_attitude": ([[0, 0, 0, 0], [0, 0, 0, 1.0]], {})}, "cam_attitude is not a unit quaternion"),
        ({"spacecraft_attitude": ([[np.nan] * 4, [0, 0, 0, 1]], {})}, "spacecraft_attitude is not a unit"),
        ({"cam_focal_length": ([[0, 0], [100.0, 100]], {})}, "cam_focal_length"),
        ({"time": ([np.iinfo("i8").min + 2, START_NS], NS)}, "time has no value"),
        ({"time": ([1e30, 0], MS)}, "not a credible date"),
        ({"t_int": ([-9.0, 30], {"missing_value": -9.0})}, "t_int has no value"),
    ],
)
def test_one_bad_frame_spares_the_others(changes, cause, tmp_path):
    path = write(tmp_path, **changes)
    bad, good = reader.headers(path)
    assert isinstance(bad, InputError)
    assert str(bad).startswith(f"{path}[0]: ")
    assert good["FILTER"] == reader.read(path, 1).meta["FILTER"] == "CaF2"
    with pytest.raises(InputError, match=cause):
        reader.read(path, 0)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"t_int": None}, "'t_int' is missing.*GCICORR_NETCDF_NAMES"),
        ({"cam_ctr": (np.ones((2, 3)), {})}, r"'cam_ctr' has shape \(2, 3\)"),
        ({"time": ([0, 1], {})}, "units of time"),
        ({"name": "wfi.nc"}, "mission name"),
        ({"images": (np.ones((2, 3, 8, 10)), {})}, "4 dimensions"),
        ({"images": None, "irr_121": ([0.007], {})}, "a solar_flux reference"),
    ],
)
def test_faults_of_the_whole_file(changes, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        reader.headers(write(tmp_path, **changes))


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_truncated(form, tmp_path):
    path = write(tmp_path, form=form, images=(np.ones((2, 64, 64)), {}))
    path.write_bytes(path.read_bytes()[:40_000])
    with pytest.raises(InputError, match="truncated"):
        reader.read(path, 1)


@pytest.mark.parametrize("shape", [(1, 10**5, 10**5), (10**7, 8, 8)])
def test_limits(shape, tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as dataset:
        axes = [dataset.createDimension(name, size) for name, size in zip("tyx", shape, strict=True)]
        dataset.createVariable("images", "f8", axes, chunksizes=(1, 8, 8))
    with pytest.raises(InputError, match="the limit of"):
        reader.read(tmp_path / "a.nc", 0)


def test_an_index_past_the_end(tmp_path):
    with pytest.raises(InputError, match="from 0 to 1"):
        reader.read(write(tmp_path), 2)


def test_variable_names_can_be_mended(tmp_path, monkeypatch):
    path = write(tmp_path, t_int=None, exposure=([11.0, 12.0], {}))
    (tmp_path / "names.yaml").write_text("t_int: Exposure\n", encoding="utf-16")
    monkeypatch.setenv("GCICORR_NETCDF_NAMES", str(tmp_path / "names.yaml"))
    assert reader.read(path, 1).meta["EXPTIME"] == 12


def test_the_original_geometry_is_carried_over(tmp_path):
    path = write(tmp_path)
    write_daily((reader.read(path, index) for index in (1, 0)), tmp_path / "out.nc")
    with netCDF4.Dataset(tmp_path / "out.nc") as dataset:
        assert dataset["cam_attitude"][0].tolist() == [0, 0, 1, 0]
        assert dataset["spacecraft_attitude"][0].tolist() == [0, HALF, 0, HALF]
        assert dataset["n_frames"][:].tolist() == [240, 480]
        assert dataset["flag_moon_shadow"][:].tolist() == [3, 0]
        assert_allclose(dataset["earth_loc"][0], [4, 3], atol=1e-9)


def test_threads(tmp_path):
    path = write(tmp_path)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda index: reader.read(path, index % 2).data[0, 0], range(12))) == [5, 7] * 6
