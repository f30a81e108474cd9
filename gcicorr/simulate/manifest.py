"""The list of the files that the simulator wrote in a folder: it replaces and deletes only those."""

from collections.abc import Collection
from pathlib import Path

from gcicorr.core.errors import ConfigError
from gcicorr.io.atomic import atomic_path

MANIFEST = ".simulated-files"
_FOLDERS = ("l1b", "l1c", "reference", "truth")


def claim(folder: Path, names: Collection[str], *, overwrite: bool) -> None:
    """Record the files that are about to be written, and delete those of an earlier campaign.

    Parameters
    ----------
    names
        Paths within `folder`, with forward slashes.

    Raises
    ------
    ConfigError
        If one of them is there and is not the simulator's, unless `overwrite` is set.
    """
    earlier = _listed(folder)
    for name in sorted(set(names) - earlier):
        if (folder / name).exists() and not overwrite:
            raise ConfigError(
                f"{folder / name}: the simulator did not write this file; give --overwrite to replace it"
            )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # The description stays until it is replaced: it may be the user's only copy of an edit.
        for path in [path for part in _FOLDERS for path in folder.glob(f"{part}/*")]:
            if path.relative_to(folder).as_posix() in earlier:
                path.unlink()
        with atomic_path(folder / MANIFEST) as partial:
            partial.write_text("".join(f"{name}\n" for name in sorted(names)), encoding="utf-8")
    except OSError as error:
        raise ConfigError(f"{folder}: cannot write a campaign there: {error.strerror}") from error


def _listed(folder: Path) -> set[str]:
    manifest = folder / MANIFEST
    return set(manifest.read_text(encoding="utf-8").splitlines()) if manifest.is_file() else set()
