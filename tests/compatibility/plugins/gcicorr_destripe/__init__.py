"""A gcicorr plugin that removes column stripes."""

from pathlib import Path

from gcicorr import Step, hookimpl

from .step import DestripeStep

__all__ = ["DestripeStep"]


@hookimpl
def gcicorr_steps() -> list[type[Step]]:
    return [DestripeStep]


@hookimpl
def gcicorr_pipelines() -> list[Path]:
    return [Path(__file__).with_name("l1b_to_l1c_destriped.yaml")]
