"""Copying a calibration's results out of a database."""

import shutil
from collections.abc import Sequence
from pathlib import Path

from gcicorr.caldb.catalog import Entry
from gcicorr.core.checksums import file_digest
from gcicorr.core.errors import ConfigError
from gcicorr.engine.batch.outputs import Naming
from gcicorr.engine.batch.tally import Tally
from gcicorr.engine.library import kind_of
from gcicorr.io.atomic import drafted


def check_export(target: Path, kind: str, *, overwrite: bool) -> None:
    """Refuse to replace anything but an earlier result of the same kind."""
    if target.exists() and not overwrite and not kind_of(kind).recognises(target):
        raise ConfigError(f"{target}: this is no {kind} reference; give --overwrite to replace it")


def export(entries: Sequence[Entry], naming: Naming, scratch: Path, tally: Tally, *, overwrite: bool) -> None:
    """Copy results to the output folder, unless they are there already."""
    if naming.file and len(entries) > 1:
        raise ConfigError(f"{naming.file} cannot hold {len(entries)} results; give --output-dir instead")
    for entry in entries:
        target = naming.folder / (naming.file or Path(entry.name).name)
        if target.is_file() and file_digest(target) == entry.sha256:
            tally.skipped.append(target)
            continue
        check_export(target, entry.kind, overwrite=overwrite)
        with drafted(target, scratch) as draft:
            shutil.copyfile(entry.path, draft)
        tally.done.append(target)
