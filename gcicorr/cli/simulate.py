"""``gcicorr simulate``."""

import logging
from argparse import Namespace
from functools import partial
from pathlib import Path

from gcicorr.cli import console
from gcicorr.cli.main import DONE
from gcicorr.core.errors import ConfigError, did_you_mean
from gcicorr.simulate import PRESETS, Campaign, write_campaign
from gcicorr.simulate.manifest import MANIFEST

log = logging.getLogger("gcicorr")


def simulate(arguments: Namespace) -> int:
    """Write a simulated campaign."""
    campaign, folder = _campaign(arguments.campaign), arguments.output_dir
    if arguments.seed is not None:
        campaign = campaign.changed(seed=arguments.seed)
    if not arguments.overwrite and not (folder / MANIFEST).is_file() and holds_files(folder):
        raise ConfigError(f"{folder}: it holds other files; name an empty folder, or give --overwrite")
    with console.progress() as progress:
        write_campaign(
            campaign,
            folder,
            format=arguments.format,
            release=arguments.release,
            overwrite=arguments.overwrite,
            progress=partial(progress, "Simulating frames"),
        )
    images = "l1c" if arguments.format == "official" else "l1b"
    log.info("wrote a simulated campaign to %s: %s/, reference/, truth/ and campaign.yaml", folder, images)
    return DONE


def holds_files(folder: Path) -> bool:
    """Say whether a folder exists and has anything in it that is not hidden."""
    return folder.is_dir() and any(not path.name.startswith(".") for path in folder.iterdir())


def _campaign(name: str) -> Campaign:
    if name in PRESETS:
        return PRESETS[name]
    if Path(name).suffix or Path(name).is_file():
        return Campaign.load(name)
    raise ConfigError(f"'{name}' is neither a YAML file nor a preset. {did_you_mean(name, PRESETS)}")
