"""Checksums of files and of settings."""

import hashlib
import json
from pathlib import Path

SHORT = 16
"""The hex digits of a checksum that names and records keep."""


def file_digest(path: Path) -> str:
    """Return a file's SHA-256."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def fingerprint(*parts: object) -> str:
    """Return a short checksum of plain data, which tells whether work must be done again."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()[: 2 * SHORT]
