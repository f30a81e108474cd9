"""``gcicorr simulate``."""

import netCDF4
import pytest

import gcicorr
from gcicorr.cli import main
from gcicorr.simulate import Campaign

DESCRIPTION = """\
start: {start}
days: 1
schedule: {{wfi_every_hours: null, off_nadir_wfi: 0, oob_sequences: 0, scored_pairs: 1}}
nfi: {{size: 64, psf_radius: 4}}
wfi: {{size: 64, psf_radius: 4}}
stars: {{count: 0}}
"""


@pytest.fixture
def simulate(tmp_path):
    def simulate(*words, start="2027-03-01"):
        (tmp_path / "mine.yaml").write_text(DESCRIPTION.format(start=start))
        return main(["simulate", str(tmp_path / "mine.yaml"), "--output-dir", str(tmp_path / "sim"), *words])

    return simulate


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def test_the_seed_decides_the_frames_and_the_saved_description_repeats_them(simulate, tmp_path):
    frame, saved = tmp_path / "sim/l1b/gci_wfi_20270301T120000_l1b.fits", tmp_path / "sim/campaign.yaml"
    assert simulate() == 0
    unseeded = frame.read_bytes()
    assert simulate("--seed", "9") == 0
    seeded = frame.read_bytes()
    assert seeded != unseeded
    assert Campaign.load(saved).seed == 9
    assert main(["simulate", str(saved), "--output-dir", str(saved.parent)]) == 0
    assert frame.read_bytes() == seeded


def test_a_new_campaign_replaces_the_old_one_and_nothing_else(simulate, tmp_path):
    assert simulate() == 0
    (tmp_path / "sim/l1b/flight.fits").write_text("mine")
    assert simulate("--format", "netcdf", start="2027-05-02") == 0
    daily = [f"CARRUTHERS_GCI-{channel}_L1B-SCI_20270502_v1.0.nc" for channel in ("NFI", "WFI")]
    assert names(tmp_path / "sim/l1b") == [*daily, "flight.fits"]
    assert names(tmp_path / "sim/truth") == [
        "gci_nfi_20270502T121500_truth.fits",
        "gci_wfi_20270502T120000_truth.fits",
    ]
    with netCDF4.Dataset(tmp_path / "sim/l1b" / daily[0]) as dataset:
        assert dataset.TEXT.startswith("Simulated, not flight data.")
    assert gcicorr.read(tmp_path / "sim/l1b" / daily[0]).meta["SIMULATE"]


def test_a_folder_of_other_files_needs_overwrite(simulate, tmp_path, capsys):
    (tmp_path / "sim").mkdir()
    (tmp_path / "sim/notes.txt").write_text("mine")
    assert simulate() == 2
    assert "holds other files" in capsys.readouterr().err
    assert names(tmp_path / "sim") == ["notes.txt"]
    assert simulate("--overwrite") == 0
    assert (tmp_path / "sim/notes.txt").read_text() == "mine"


def test_a_users_file_with_a_frames_name_needs_overwrite(simulate, tmp_path, capsys):
    assert simulate() == 0
    mine = tmp_path / "sim/l1b/gci_wfi_20270502T120000_l1b.fits"
    mine.write_text("mine")
    before = names(mine.parent)
    assert simulate(start="2027-05-02") == 2
    assert "the simulator did not write this file" in capsys.readouterr().err
    assert (names(mine.parent), mine.read_text()) == (before, "mine")


@pytest.mark.parametrize(
    ("words", "cause"),
    [(["tini"], "Did you mean 'tiny'"), (["absent.yaml"], "absent.yaml"), (["tiny", "--seed=-1"], "seed")],
)
def test_a_wrong_request_writes_nothing(tmp_path, capsys, words, cause):
    assert main(["simulate", *words, "--output-dir", str(tmp_path / "sim")]) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "sim").exists()
