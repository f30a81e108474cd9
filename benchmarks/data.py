"""The simulated images and databases that the benchmarks share."""

import shutil
import tempfile
from collections.abc import Callable, Iterable
from datetime import timedelta
from pathlib import Path

import gcicorr
from benchmarks.timing import command
from gcicorr.geometry.clock import stamp
from gcicorr.simulate import PRESETS, Exposure, Simulator, write_campaign

CLEAN, FLIGHT_LIKE = "bright", "flight"
CAMPAIGN = PRESETS[CLEAN]


class Data:
    """Makes each folder once. `root` may be kept between runs; `scratch` is thrown away."""

    def __init__(self, root: Path, scratch: Path) -> None:
        self.root, self.scratch = root, scratch

    def campaign(self, preset: str = CLEAN) -> Path:
        """Return a preset's campaign, with l1b/, reference/ and truth/."""
        return self.made(preset, lambda folder: write_campaign(PRESETS[preset], folder))

    def scored(self, channel: str, preset: str = CLEAN) -> list[Path]:
        """Return a campaign's scored frames of one channel."""
        campaign = self.campaign(preset)
        truths = sorted((campaign / "truth").glob(f"gci_{channel.lower()}_*"))
        return [campaign / "l1b" / path.name.replace("truth", "l1b") for path in truths]

    def caldb(self, pipeline: str | None = None, preset: str = CLEAN) -> Path:
        """Return a shared database of a campaign's references, and of a pipeline's calibrations."""
        folder = self.scratch / f"caldb-{preset}-{pipeline}"
        if not folder.exists():
            command("caldb", "add", "--caldb", folder, self.campaign(preset) / "reference")
            if pipeline:
                options = ("--caldb", folder, "--output-dir", self.fresh(), "--pipeline", pipeline)
                command("process", self.campaign(preset) / "l1b", *options)
        return folder

    def frames(self, channel: str, count: int, per_day: float) -> list[Path]:
        """Return evenly spaced full-size nadir frames, from the campaign's second day on."""

        def make(folder: Path) -> None:
            times = (CAMPAIGN.start + timedelta(days=1 + (n + 0.25) / per_day) for n in range(count))
            seconds = 1800 if channel == "NFI" else 3600
            write_frames(
                Simulator(CAMPAIGN), (Exposure(channel, "LyaN", time, seconds) for time in times), folder
            )

        return sorted(self.made(f"{channel}-{count}", make).iterdir())

    def fresh(self, copy_of: Path | None = None) -> Path:
        """Return a new folder, in place of the last but three: a batch's products are large."""
        for old in sorted(self.scratch.glob("fresh*"), key=lambda path: path.stat().st_ctime)[:-3]:
            shutil.rmtree(old)
        folder = Path(tempfile.mkdtemp(prefix="fresh", dir=self.scratch))
        return shutil.copytree(copy_of, folder, dirs_exist_ok=True) if copy_of else folder

    def made(self, name: str, make: Callable[[Path], object]) -> Path:
        """Return a folder under `root`, which `make` fills if it is not there yet."""
        folder, draft = self.root / name, self.root / f"{name}.draft"
        if not folder.exists():
            shutil.rmtree(draft, ignore_errors=True)
            draft.mkdir(parents=True)
            make(draft)
            draft.rename(folder)
        return folder


def write_frames(world: Simulator, exposures: Iterable[Exposure], folder: Path, gain: float = 1.0) -> None:
    """Render exposures to FITS files, with `gain` times the DN."""
    for exposure in exposures:
        frame = world.scene(exposure).frame(0)
        frame.data *= gain
        frame.meta.update({key: gain * frame.meta[key] for key in ("DNVAR", "RDNOISE")})
        gcicorr.write(frame, folder / f"{exposure.channel}_{stamp(exposure.start)}_l1b.fits")
