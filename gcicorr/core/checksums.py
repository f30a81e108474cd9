"""Checksums of files and of settings."""

import hashlib
import json
import pickle
import secrets
from pathlib import Path

SHORT = 16
"""The hex digits of a checksum that names and records keep."""


def file_digest(path: Path) -> str:
    """Return a file's SHA-256."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def object_digest(value: object) -> str:
    """Return a SHA-256 that changes whenever an object does. It is random if the object cannot be pickled."""
    try:
        return hashlib.sha256(pickle.dumps(value)).hexdigest()
    except (pickle.PicklingError, TypeError, AttributeError):
        return secrets.token_hex(32)


def fingerprint(*parts: object) -> str:
    """Return a short checksum of plain data, which tells whether work must be done again."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()[: 2 * SHORT]
