"""Flux standards and passbands, in the layouts of their archives. The numbers are made up."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

from gcicorr import InputError
from gcicorr.geometry.frames import to_vectors
from gcicorr.references import Responsivity
from gcicorr.references.flux_standards import passband_for, read_catalogues, read_passbands


@pytest.fixture
def calspec(tmp_path):
    columns = [
        fits.Column("WAVELENGTH", "1D", "ANGSTROMS", array=[1150, 1300, 2000]),
        fits.Column("FLUX", "1E", "FLAM", array=[3e-11, 2e-11, 1e-11]),
        fits.Column("SYSERROR", "1E", "FLAM", array=[6e-13, 4e-13, 1e-13]),
    ]
    fits.BinTableHDU.from_columns(columns, name="SCI").writeto(tmp_path / "star_stis_001.fits.gz")
    (tmp_path / "positions.csv").write_text("file,ra_deg,dec_deg,note\nstar_stis_001.fits.gz,150.5,-3,hot\n")
    return tmp_path


@pytest.mark.parametrize("name", ["", "positions.csv", "star_stis_001.fits.gz"])
def test_a_spectrum_is_read_from_its_folder_its_list_or_itself(calspec, name):
    (catalogue,) = read_catalogues([calspec / name])
    assert catalogue.directions == pytest.approx(to_vectors([150.5], [-3]))
    spectrum = catalogue.spectrum(0)
    assert spectrum.flux * 1e11 == pytest.approx([3, 2, 1]) and spectrum.error == pytest.approx(0.02)


def test_a_spectrum_without_a_position_is_refused_by_name(calspec):
    (calspec / "positions.csv").unlink()
    with pytest.raises(InputError, match=r"star_stis_001.*position is unknown"):
        read_catalogues([calspec])


@pytest.mark.parametrize("suffix", [".fits", ".csv"])
def test_td1_gives_spectra_of_its_hot_stars_only(tmp_path, suffix):
    names = ("name", "ra", "dec", "flux_1565_a", "flux_2365_a")
    table = Table(rows=[("a", 10.0, 20.0, 3e-11, 1e-11), ("b", 11.0, 21.0, -1e-13, 1e-11)], names=names)
    table.write(tmp_path / f"td1{suffix}")
    (catalogue,) = read_catalogues([tmp_path / f"td1{suffix}"])
    assert catalogue.spectrum(0).is_extrapolated and catalogue.spectrum(1) is None


def test_a_passband_is_scaled_to_the_line_and_is_lyans_unless_it_names_a_filter(tmp_path):
    (path := tmp_path / "band.csv").write_text("wavelength (nm);throughput\n131,6;0,1\n121,6;0,2\n")
    bands = read_passbands(path)
    assert np.array(passband_for(bands, "NFI", "LyaN")) == pytest.approx(np.array([[1216, 1316], [1, 0.5]]))
    assert passband_for(bands, "NFI", "Open") is None


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("1300,1\n1400,1", "a response at 1216"),
        ("1200,1\n1300,1\n1200,2", "1200 A has two responses"),
        ("1200,1\n1300,", "line 3, response: the value is missing"),
    ],
)
def test_a_faulty_passband_is_refused_with_the_cause(tmp_path, rows, cause):
    (path := tmp_path / "band.csv").write_text(f"wavelength,response\n{rows}\n")
    with pytest.raises(InputError, match=rf"band\.csv.*{cause}"):
        read_passbands(path)


@pytest.mark.parametrize(
    ("heading", "cell", "error"), [("error", "0.36", 0.1), ("error (%)", "10", 0.1), ("error", "n/a", 0)]
)
def test_a_responsivity_table_may_state_its_error(tmp_path, heading, cell, error):
    (path := tmp_path / "r.csv").write_text(
        f"channel,filter,wavelength,responsivity,{heading}\nWFI,LyaN,1216,3.6,{cell}\n"
    )
    Responsivity.read(path).write(path)
    assert Responsivity.read(path).at("WFI", "LyaN").stated_error == pytest.approx(error)
