"""A gcicorr plugin that deblurs by Richardson-Lucy."""

from pathlib import Path

from gcicorr import Step, hookimpl

from .step import RichardsonLucyStep

__all__ = ["RichardsonLucyStep"]


@hookimpl
def gcicorr_steps() -> list[type[Step]]:
    return [RichardsonLucyStep]


@hookimpl
def gcicorr_pipelines() -> list[Path]:
    return [Path(__file__).with_name("l1b_to_l1c_richardson_lucy.yaml")]
