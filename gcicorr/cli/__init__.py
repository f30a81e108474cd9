"""The ``gcicorr`` command."""

from gcicorr.cli.main import main

__all__ = ["main"]
