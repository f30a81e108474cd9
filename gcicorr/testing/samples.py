"""A simulated image, with its truth and its exact references."""

import copy
from functools import cache
from typing import Any

from gcicorr.core.errors import ConfigError
from gcicorr.core.frame import Frame
from gcicorr.engine.pipeline.pipeline import Pipeline
from gcicorr.engine.pipeline.slot import OVERRIDE
from gcicorr.engine.step import Step
from gcicorr.references.base import Reference
from gcicorr.simulate import PRESETS, Exposure, Scene, Simulator, Truth
from gcicorr.simulate.perfect import perfect_references


def sample_image(channel: str = "NFI", *, seed: int | None = 0, stars: bool = True) -> Frame:
    """Return a simulated L1B nadir image in LyaN, 256 pixels square, in DN and NaN outside the field.

    Parameters
    ----------
    channel
        ``NFI`` or ``WFI``.
    seed
        Each number gives other noise on the same scene. None gives no noise.
    stars
        Whether there are stars.
    """
    return _scene(channel, stars).frame(seed)


def sample_truth(channel: str = "NFI", *, stars: bool = True) -> Truth:
    """Return what `sample_image` really holds: ``exosphere``, ``iph``, ``oob``, ``stars`` and more."""
    return copy.deepcopy(_scene(channel, stars).truth)


def sample_references(user: type[Step] | Pipeline, channel: str = "NFI") -> dict[str, Any]:
    """Return the exact references of `sample_image` that a step or a pipeline uses, as its keywords.

    Examples
    --------
    >>> from gcicorr.steps import DeblurStep
    >>> sharp = DeblurStep.call(sample_image(), **sample_references(DeblurStep))
    """
    kinds = user.reference_kinds() if isinstance(user, Pipeline) else user.all_references()
    known = _references(channel)
    return {OVERRIDE + kind: copy.deepcopy(known[kind]) for kind in kinds if kind in known}


@cache
def _world(stars: bool) -> Simulator:
    campaign = PRESETS["tiny"].changed(wfi={"size": 256}, stars={"bodies": False})
    return Simulator(campaign if stars else campaign.changed(stars={"count": 0, "planted": 0}))


def _exposure(channel: str) -> Exposure:
    scored = {exposure.channel: exposure for exposure in _world(True).schedule if exposure.scored}
    if (channel := channel.upper()) not in scored:
        raise ConfigError(f"the channel is NFI or WFI, not {channel!r}")
    return scored[channel]


@cache
def _scene(channel: str, stars: bool) -> Scene:
    return _world(stars).scene(_exposure(channel))


@cache
def _references(channel: str) -> dict[str, Reference]:
    return perfect_references(_world(True), _exposure(channel))
