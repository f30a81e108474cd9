"""Write format-1/: a database, products and a pipeline file that every later gcicorr must open.

All of it is simulated. Run this once for a format, and commit the files. A later format gets a folder
of its own, and the earlier ones are never written again.
"""

import shutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import gcicorr
from gcicorr.caldb.schema import FORMAT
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
    """Write caldb/, pipeline.yaml, and an L1B frame of each channel with its product."""
    if FORMAT != 1:
        raise SystemExit(f"this gcicorr writes format {FORMAT}")
    folder.mkdir()
    gcicorr.Pipeline.load().with_settings(SETTINGS).save(pipeline := folder / "pipeline.yaml")
    caldb = f"--caldb={folder / 'caldb'}"
    with TemporaryDirectory() as scratch, patch("gcicorr.steps.oob_fit._TABLE_SHAPE", OOB_TABLE_SHAPE):
        write_campaign(CAMPAIGN, scratch)
        narrow, wide, off_nadir = _choose(Path(scratch, "l1b"))
        _run("caldb", "add", Path(scratch, "reference"), caldb)
        _run("process", *narrow, wide, off_nadir, "--pipeline", pipeline, caldb, "--output-dir", scratch)
        for frame, product in ((narrow[-1], "nfi_l1c.nc"), (wide, "wfi_l1c.fits")):
            kept = shutil.copy(frame, folder / f"{product[:3]}_l1b.fits")
            _run("run", pipeline, kept, caldb, "--output-file", folder / product)
    (folder / "caldb" / "writer.lock").unlink(missing_ok=True)


def _choose(folder: Path) -> tuple[list[Path], Path, Path]:
    """Return the NFI frames, the WFI frame that pairs with the last of them, and an off-nadir one."""
    files = {gcicorr.Observation.of(gcicorr.read(path)): path for path in folder.iterdir()}
    narrow = sorted(seen for seen in files if seen.channel == "NFI")
    partner = min(files.keys() - narrow, key=lambda seen: abs(seen.middle - narrow[-1].middle))
    off_nadir = min(seen for seen in files if not seen.nadir)
    return [files[seen] for seen in narrow], files[partner], files[off_nadir]


def _run(*words: object) -> None:
    if status := main([str(word) for word in words]):
        raise SystemExit(status)


if __name__ == "__main__":
    write(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).with_name("format-1"))
