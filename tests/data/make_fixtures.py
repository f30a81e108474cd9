"""Write format-N/: a database, products and a pipeline file that every later gcicorr must open.

All of it is simulated. Run this once for a format, and commit the files. A later format gets a folder
of its own, and the earlier ones are never written again.
"""

import shutil
import sys
from contextlib import chdir
from pathlib import Path
from unittest.mock import patch

import gcicorr
from gcicorr.caldb.schema import FORMAT, SPARE_INDEX
from gcicorr.cli import main
from gcicorr.simulate import PRESETS, write_campaign

CAMPAIGN = PRESETS["tiny"].changed(
    schedule={"wfi_every_hours": 240, "off_nadir_wfi": 1, "off_nadir_nfi": 0},
    nfi={"size": 128, "psf_radius": 6},
    wfi={"size": 96, "psf_radius": 6},
)
SETTINGS = {"iph_map": {"resolution": 5, "knot_spacing": 30}}
OOB_TABLE_SHAPE = (29, 24)
"""The format takes tables of any shape, and the usual one would triple the size of these files."""


def write(folder: Path) -> None:
    """Write caldb/, pipeline.yaml, priors.csv, and an L1B frame of each channel with its products."""
    folder.mkdir()
    with chdir(folder), patch("gcicorr.steps.oob_fit._TABLE_SHAPE", OOB_TABLE_SHAPE):
        # The database records where inputs were, so the campaign lies inside the folder for a while.
        write_campaign(CAMPAIGN, "campaign")
        narrow, wide, off_nadir = _choose(Path("campaign/l1b"))
        narrow[-1], wide = narrow[-1].rename("nfi_l1b.fits"), wide.rename("wfi_l1b.fits")
        gcicorr.Pipeline.load().with_settings(SETTINGS).save(Path("pipeline.yaml"))
        _run("caldb", "add", "campaign/reference")
        _run("priors", "--output-file=priors.csv")
        _run("caldb", "add", "priors.csv")
        process = ("process", "--pipeline=pipeline.yaml", "--jobs=1")
        _run(*process, *narrow, wide, off_nadir, "--output-dir=campaign/l1c")
        Path("campaign/owed_l1b.fits").write_bytes(wide.read_bytes()[:5000])
        _run(*process, wide, "campaign/owed_l1b.fits", "--output-dir=.", status=1)
        _run("run", "pipeline.yaml", narrow[-1], "--output-file=nfi_l1c.nc")
        _run("run", "pipeline.yaml", narrow[-1], "--output-file=nfi_compressed.fits", "--compress")
        shutil.rmtree("campaign")
        for name in ("writer.lock", SPARE_INDEX):
            Path("caldb", name).unlink(missing_ok=True)


def _choose(folder: Path) -> tuple[list[Path], Path, Path]:
    """Return the NFI frames, the WFI frame that pairs with the last of them, and an off-nadir one."""
    files = {gcicorr.Observation.of(gcicorr.read(path)): path for path in folder.iterdir()}
    narrow = sorted(seen for seen in files if seen.channel == "NFI")
    partner = min(files.keys() - narrow, key=lambda seen: abs(seen.middle - narrow[-1].middle))
    off_nadir = min(seen for seen in files if not seen.nadir)
    return [files[seen] for seen in narrow], files[partner], files[off_nadir]


def _run(*words: object, status: int = 0) -> None:
    if main([*map(str, words), "--caldb=caldb"]) != status:
        raise SystemExit(f"gcicorr {words[0]} did not exit with {status}")


if __name__ == "__main__":
    write(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).with_name(f"format-{FORMAT}"))
