"""``gcicorr responsivity`` on a small simulated campaign in which WFI ages fast."""

import shutil

import numpy as np
import pytest
from astropy.table import Table

import gcicorr
from gcicorr.analysis import responsivity_from_stars
from gcicorr.cli import main
from gcicorr.geometry.frames import to_angles
from gcicorr.simulate import PRESETS, Simulator, write_campaign

LOSS = 2.0  # in a year
AGED = PRESETS["tiny"].changed(
    days=16,
    schedule={"wfi_every_hours": 48, "off_nadir_nfi": 0, "oob_sequences": 0, "scored_pairs": 0},
    stars={"count": 30_000, "bodies": False},
    flaws={"ageing_per_year": (0, LOSS)},
)
pytestmark = pytest.mark.filterwarnings("ignore::gcicorr.GcicorrWarning")


@pytest.fixture(scope="module")
def work(tmp_path_factory):
    folder = tmp_path_factory.mktemp("aged")
    write_campaign(AGED, folder / "sim")
    gcicorr.add_references(folder / "sim/reference", caldb=folder / "cal")
    assert not gcicorr.process(folder / "sim/l1b", caldb=folder / "cal", output_dir=folder / "l1c").failed
    return folder


def lyman_alpha(table):
    return table[(table["channel"] == "WFI") & (table["filter"] == "LyaN") & (table["wavelength"] == 1216)]


@pytest.mark.filterwarnings("error::astropy.units.UnitsWarning")
def test_a_products_stars_open_as_a_table_and_lie_on_the_simulated_ones(work):
    stars = Table.read(min((work / "l1c").glob("*.fits")), hdu="STARS")
    assert {"x", "y", "ra", "dec", "flux", "flux_error", "flags"} <= set(stars.colnames)
    ra, dec = to_angles(Simulator(AGED).catalogue.directions)
    brightest = stars[stars["flags"] == 0][0]
    assert np.hypot(ra - brightest["ra"], dec - brightest["dec"]).min() < 0.03


def test_status_warns_of_ageing_until_the_commands_table_is_added(work, tmp_path, capsys):
    caldb, target = str(shutil.copytree(work / "cal", tmp_path / "cal")), str(tmp_path / "aged.csv")
    main(["caldb", "status", "--caldb", caldb])
    assert "the stars disagree" in " ".join("".join(capsys.readouterr()).split())

    assert main(["responsivity", str(work / "l1c"), "--caldb", caldb, "--output-file", target]) == 0
    first, last = lyman_alpha(Table.read(target))
    days = (np.datetime64(last["date"][:19]) - np.datetime64(first["date"][:19])) / np.timedelta64(1, "D")
    miss = np.log(last["responsivity"] / first["responsivity"]) + LOSS * days / 365.25
    assert abs(miss) < 3 * last["change_error"] < 0.05

    assert main(["caldb", "add", "--caldb", caldb, target]) == 0
    capsys.readouterr()
    main(["caldb", "status", "--caldb", caldb])
    assert "the stars disagree" not in " ".join("".join(capsys.readouterr()).split())


def test_flux_standards_correct_a_table_that_is_20_percent_high(work, tmp_path):
    world, caldb = Simulator(AGED), shutil.copytree(work / "cal", tmp_path / "cal")
    table = Table.read(work / "sim/reference/responsivity.csv", comment="#")
    table["responsivity"] *= 1.2
    table.write(tmp_path / "high.csv")
    gcicorr.add_references(tmp_path / "high.csv", caldb=caldb)

    # A flat spectrum in a band of 100 A. The simulator gives a star the DN of a full-size camera.
    stars, instrument = world.catalogue, world.instruments["WFI"]
    photons = stars.flux * instrument.point_rate("LyaN") / instrument.responsivity("LyaN")
    nadir = -world.orbit.positions([world.schedule[len(world.schedule) // 2].middle])[0]
    near = stars.directions @ nadir / np.linalg.norm(nadir) > np.cos(np.radians(8))
    listed = []
    for number in np.argsort(-photons * near)[:6]:
        flux = photons[number] / 100 * 1.986e-8 / 1250
        (tmp_path / f"{number}.csv").write_text(f"wavelength,flux\n1000,{flux}\n2000,{flux}\n")
        listed.append((f"{number}.csv", *map(float, to_angles(stars.directions[number]))))
    Table(rows=listed, names=("file", "ra", "dec")).write(tmp_path / "standards.csv")
    (tmp_path / "band.csv").write_text("wavelength,response\n1200,1\n1300,1\n")

    found = responsivity_from_stars(
        work / "l1c", caldb=caldb, catalogue=tmp_path / "standards.csv", passband=tmp_path / "band.csv"
    )
    first = lyman_alpha(found)[0]
    assert first["responsivity"] == pytest.approx(world.responsivity("WFI", "LyaN"), rel=0.05)
    assert 0.04 < first["error"] / first["responsivity"] < 0.1


def test_one_image_is_refused_with_the_cause(work, tmp_path):
    gcicorr.add_references(work / "sim/reference", caldb=tmp_path / "cal")
    with pytest.raises(gcicorr.InputError, match="too few stars were seen on more than one day"):
        responsivity_from_stars(min((work / "l1c").glob("*.fits")), caldb=tmp_path / "cal")
