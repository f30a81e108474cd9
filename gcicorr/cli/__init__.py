"""The ``gcicorr`` command. The function of each sub-command returns its exit status."""

from gcicorr.cli.main import main

__all__ = ["main"]
