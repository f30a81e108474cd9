"""Checking where a report or a movie is to go, before any work."""

import os
from pathlib import Path
from tempfile import TemporaryFile

from gcicorr.core.errors import ConfigError

_SIGNED_WITHIN = 512
"""The bytes at each end of a file in which its signature is looked for."""


def check_target(path: Path, signature: bytes, kind: str, *, overwrite: bool) -> None:
    """Raise `ConfigError` if a file cannot be written, or if it exists and lacks our `signature`."""
    if path.is_dir():
        raise ConfigError(f"{path}: it is a folder; name the file to write")
    try:
        if path.exists() and not overwrite:
            with path.open("rb") as file:
                start = file.read(_SIGNED_WITHIN)
                file.seek(-len(start), os.SEEK_END)
                if signature not in start + file.read():
                    raise ConfigError(f"{path}: it is not a {kind} by gcicorr; use --overwrite to replace it")
        path.parent.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise ConfigError(f"{path}: cannot write the {kind} there: {error.strerror}") from error
