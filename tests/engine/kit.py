"""A user's working folder with a few simulated frames, for the tests of the engine and the commands."""

import shutil
import textwrap
from contextlib import chdir
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from astropy.io import fits

import gcicorr
from gcicorr.cli import main
from gcicorr.instrument.sequences import find_sequences
from gcicorr.io.netcdf.writer import write_daily

QUICK = "extends: l1b_to_l1c\ncalibrations:\n  iph_map: {resolution: 3, knot_spacing: 15}\n"
PROCESS = ("process", "--pipeline", "quick.yaml", "--caldb", "cal", "--output-dir", "out")
SEQUENCE = ("nfi1", "open", "caf2", "srf2", "nfi2")
WFI, NFI = "l1b/wfi1_l1b.fits", "nfi/nfi1_l1b.fits"

OFFSET = """
from gcicorr import Step

class Offset(Step):
    '''Add a constant.'''
    name = "offset"
    amount: float = 1.0

    def process(self, ccd, refs):
        ccd.data += self.amount
        return ccd
"""


@pytest.fixture(scope="session")
def desks(campaign, tmp_path_factory):
    """The folders that `desk`, `done` and `calibrated` copy. They are made once for all test folders."""
    root = tmp_path_factory.getbasetemp() / "desks"
    if not (root / "calibrated").exists():
        _furnish(root / "desk", campaign)
        for name, inputs in (("done", ["l1b"]), ("calibrated", ["l1b", "nfi"])):
            with chdir(shutil.copytree(root / "desk", root / name)):
                assert main([*PROCESS, *inputs]) == 0
    return root


@pytest.fixture
def desk(desks, tmp_path, monkeypatch):
    """Work in a folder with quick.yaml, reference/, a database cal/ of those references, and frames.

    l1b/ has the nadir frames wfi1 and wfi2 and the off-nadir sky1 and sky2; nfi/ has an OOB sequence.
    """
    return _enter(desks / "desk", tmp_path, monkeypatch)


@pytest.fixture
def done(desks, tmp_path, monkeypatch):
    """Work in a desk whose l1b/ has been processed into out/."""
    return _enter(desks / "done", tmp_path, monkeypatch)


@pytest.fixture
def fitted(done):
    """Work in a desk whose database has the calibrations of l1b/, and whose out/ is still to be made."""
    shutil.rmtree("out")
    return done


@pytest.fixture
def calibrated(desks, tmp_path, monkeypatch):
    """Work in a desk whose l1b/ and nfi/ have been processed into out/."""
    return _enter(desks / "calibrated", tmp_path, monkeypatch)


@pytest.fixture
def clean(desks):
    """The products of an undisturbed `process` of l1b/."""
    return contents(desks / "done" / "out")


@pytest.fixture
def gci(capsys):
    """Run a command, check its exit status and that it shows no traceback, and return what it printed."""

    def run(*words, status=0):
        capsys.readouterr()
        code = main([str(word) for word in words])
        out, err = capsys.readouterr()
        assert code == status, err
        assert "--debug" in words or not ("Traceback" in err or "unexpected" in err), err
        errors = [line for line in err.splitlines() if line.startswith(("error: ", "gcicorr: error: "))]
        return SimpleNamespace(out=out, err=err, errors=errors)

    return run


def save(name, text):
    """Write a text file, without the indentation that it has in a test."""
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(textwrap.dedent(text).lstrip("\n"), encoding="utf-8")
    return Path(name)


def edit(path, target=None, *, data=None, **keywords):
    """Change a FITS file, or a copy. `data` is a function of the pixels, and None deletes a keyword."""
    pixels, header = fits.getdata(path, header=True, memmap=False)
    for key, value in keywords.items():
        if value is None:
            del header[key.replace("DATE_", "DATE-")]
        else:
            header[key.replace("DATE_", "DATE-")] = value
    Path(target or path).parent.mkdir(parents=True, exist_ok=True)
    fits.writeto(target or path, data(pixels) if data else pixels, header, overwrite=True)
    return Path(target or path)


def daily(*paths, folder="nc", version="1.0", level="L1B-SCI", release=2):
    """Write frames as one of the mission's daily files, named after the first."""
    frames = [gcicorr.read(path) for path in paths]
    seen = gcicorr.Observation.of(frames[0])
    path = Path(folder, f"CARRUTHERS_GCI-{seen.channel}_{level}_{seen.start:%Y%m%d}_v{version}.nc")
    path.parent.mkdir(exist_ok=True)
    write_daily(frames, path, bare=True, release=release)
    return path


def contents(folder):
    """Return the bytes of every file under a folder, hidden ones included."""
    files = sorted(path for path in Path(folder).rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}


def names(folder):
    return sorted(path.name for path in Path(folder).iterdir())


def records(image):
    """Return the record of each slot of an image or a file."""
    ccd = gcicorr.read(image) if isinstance(image, str | Path) else image
    return {record.slot: record for record in gcicorr.history(ccd)}


def assert_same_image(ours, theirs, sigmas=0.0):
    """Compare all the arrays of two frames or files: exactly, or to a fraction of the noise."""
    ours, theirs = (gcicorr.read(one) if isinstance(one, str | Path) else one for one in (ours, theirs))
    assert ours.unit == theirs.unit
    assert ours.layers.keys() == theirs.layers.keys()
    np.testing.assert_array_equal(ours.dq, theirs.dq)
    pairs = [(ours.data, theirs.data), (ours.sigma, theirs.sigma)]
    for one, other in [*pairs, *((ours.layers[name], theirs.layers[name]) for name in ours.layers)]:
        assert (np.abs(one - other) <= sigmas * theirs.sigma)[~theirs.mask].all()


def _furnish(folder, campaign):
    files = {gcicorr.Observation.of(gcicorr.read(path)): path for path in (campaign / "l1b").iterdir()}
    wide = sorted(seen for seen in files if seen.configuration == "WFI/LyaN")
    nadir, off_nadir = [seen for seen in wide if seen.nadir], [seen for seen in wide if not seen.nadir]
    (sequence,) = find_sequences(list(files), 3600)[0].values()
    chosen = {"l1b/wfi1": nadir[0], "l1b/wfi2": nadir[1], "l1b/sky1": off_nadir[0], "l1b/sky2": off_nadir[1]}
    chosen |= {f"nfi/{name}": seen for name, seen in zip(SEQUENCE, sequence, strict=True)}
    for name, seen in chosen.items():
        # The mission's daily files state no noise, so only frames that state none have exact twins.
        edit(files[seen], folder / f"{name}_l1b.fits", DNVAR=None, RDNOISE=None)
    shutil.copytree(campaign / "reference", folder / "reference")
    save(folder / "quick.yaml", QUICK)
    assert main(["caldb", "add", "--caldb", str(folder / "cal"), str(folder / "reference")]) == 0


def _enter(template, tmp_path, monkeypatch):
    folder = shutil.copytree(template, tmp_path / "desk")
    monkeypatch.chdir(folder)
    return folder
