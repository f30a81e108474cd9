"""The hooks that plugins implement."""

from pathlib import Path
from typing import TYPE_CHECKING

import pluggy

if TYPE_CHECKING:
    from gcicorr.core.frame import Frame
    from gcicorr.engine.base_step import BaseStep
    from gcicorr.engine.calibration import Calibration
    from gcicorr.io.reader import Reader
    from gcicorr.references.base import Reference

hookspec = pluggy.HookspecMarker("gcicorr")
hookimpl = pluggy.HookimplMarker("gcicorr")
"""Marks a function of a plugin as the implementation of the hook of the same name."""


class Hooks:
    """Every hook, with what it is given and returns."""

    @hookspec
    def gcicorr_steps(self) -> "list[type[BaseStep]] | None":
        """Return the plugin's steps."""

    @hookspec
    def gcicorr_calibrations(self) -> "list[type[Calibration]] | None":
        """Return the plugin's calibrations."""

    @hookspec
    def gcicorr_pipelines(self) -> list[Path] | None:
        """Return the plugin's pipeline files. Each is known by its name without ``.yaml``."""

    @hookspec
    def gcicorr_readers(self) -> "list[type[Reader]] | None":
        """Return the plugin's readers of image files."""

    @hookspec
    def gcicorr_references(self) -> "list[type[Reference]] | None":
        """Return the plugin's kinds of reference."""

    @hookspec
    def gcicorr_before_step(self, step: "BaseStep", ccd: "Frame") -> None:
        """Look at a copy of the image that a step is about to correct."""

    @hookspec
    def gcicorr_after_step(self, step: "BaseStep", ccd: "Frame") -> None:
        """Look at a copy of the image that a step has corrected."""


def new_manager() -> pluggy.PluginManager:
    """Return a manager that knows these hooks, and no plugin yet."""
    manager = pluggy.PluginManager("gcicorr")
    manager.add_hookspecs(Hooks)
    return manager
