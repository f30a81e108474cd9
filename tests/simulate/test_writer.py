import csv
from dataclasses import fields

import numpy as np
import pytest
from astropy.io import fits

from gcicorr.core.errors import ConfigError, InputError
from gcicorr.core.frame import as_frame
from gcicorr.geometry.camera import Camera
from gcicorr.instrument import keywords
from gcicorr.io.fits.reader import FitsReader
from gcicorr.io.netcdf.reader import NetcdfReader
from gcicorr.simulate import PRESETS, Campaign, Simulator, Truth, write_campaign, write_standins

PAIR = PRESETS["tiny"].changed(
    days=1, schedule={"off_nadir_wfi": 0, "off_nadir_nfi": 0, "oob_sequences": 0}, nfi={"size": 128}
)
STEMS = ["gci_wfi_20270405T000000", "gci_wfi_20270405T120000", "gci_nfi_20270405T121500"]


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def assert_same_frame(found, wanted):
    np.testing.assert_array_equal(as_frame(found).data, wanted.data)
    for keyword in (keywords.start_time, keywords.exposure, keywords.filter_name, keywords.channel):
        assert keyword(found.meta) == keyword(wanted.meta)
    np.testing.assert_allclose(keywords.position(found.meta), keywords.position(wanted.meta))
    np.testing.assert_allclose(*(Camera(each.wcs, each.shape).nodes for each in (found, wanted)), atol=1e-8)


def test_fits_files_hold_what_the_simulator_renders(tmp_path):
    calls, world = [], Simulator(PAIR)
    write_campaign(PAIR, tmp_path, progress=lambda *call: calls.append(call))
    assert calls == [(1, 3), (2, 3), (3, 3)]
    assert {path.name for path in tmp_path.glob("l1b/*")} == {f"{stem}_l1b.fits" for stem in STEMS}
    assert {path.name for path in tmp_path.glob("truth/*")} == {f"{stem}_truth.fits" for stem in STEMS[1:]}
    assert Campaign.load(tmp_path / "campaign.yaml") == PAIR

    frame, truth = world.render(world.schedule[-1])
    image = tmp_path / "l1b" / f"{STEMS[-1]}_l1b.fits"
    assert_same_frame(FitsReader().read(image, 0), frame)
    assert (fits.getdata(image)[0, 0], fits.getval(image, "SIMULATE")) == (0, True)
    saved = Truth.read(tmp_path / "truth" / f"{STEMS[-1]}_truth.fits")
    for field in fields(Truth):
        np.testing.assert_array_equal(getattr(saved, field.name), getattr(truth, field.name))
    with pytest.raises(InputError, match="not a readable truth file"):
        Truth.read(image)


@pytest.mark.parametrize("release", [1, 2])
def test_daily_netcdf_files_hold_the_same_frames(tmp_path, release):
    write_campaign(PAIR, tmp_path, format="netcdf", release=release)
    nfi, wfi = sorted(tmp_path.glob("l1b/*"))
    assert nfi.name == "CARRUTHERS_GCI-NFI_L1B-SCI_20270405_v1.0.nc"
    world = Simulator(PAIR)
    assert_same_frame(NetcdfReader().read(wfi, 1), world.render(world.schedule[1])[0])


def test_nothing_is_written_if_the_request_is_bad(tmp_path):
    with pytest.raises(ConfigError, match="Did you mean 'netcdf'"):
        write_campaign(PAIR, tmp_path, format="netcdf4")
    with pytest.raises(InputError, match=r"absent\.csv"):
        write_campaign(PAIR.changed(stars={"catalogue": tmp_path / "absent.csv"}), tmp_path)
    assert not list(tmp_path.iterdir())


def test_noise_keywords_can_be_left_out():
    world = Simulator(PAIR.changed(noise_keywords=False))
    assert keywords.noise_model(world.render(world.schedule[0])[0].meta) is None


@pytest.mark.parametrize("standin", [False, True])
def test_references_are_marked_as_stand_ins_only_on_request(tmp_path, standin):
    paths = Simulator(PAIR.changed(references={"standin": standin})).references().write(tmp_path)
    assert [path.name for path in paths] == [
        "psf_nfi.fits",
        "psf_wfi.fits",
        "responsivity.csv",
        "solar_flux.csv",
    ]
    assert fits.getheader(paths[1]).get("STANDIN", False) is standin
    assert {row.get("standin") for row in rows(paths[2])} == {"1" if standin else None}
    assert float(rows(paths[3])[0]["line_center_flux"]) == pytest.approx(4e11, rel=0.1)


def test_stand_ins_cover_both_channels_and_are_marked(tmp_path):
    *psfs, table = write_standins(tmp_path / "new")
    for path, channel in zip(psfs, ("NFI", "WFI"), strict=True):
        psf, header = fits.getdata(path, header=True)
        assert (header["REFTYPE"], header["CHANNEL"], header["STANDIN"]) == ("psf", channel, True)
        assert (psf.sum(), psf.argmax()) == pytest.approx((1, psf.size // 2))
    assert len(rows(table)) == 30
    assert {row["standin"] for row in rows(table)} == {"1"}
