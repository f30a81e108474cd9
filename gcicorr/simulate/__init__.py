"""Simulated L1B campaigns with their truth, for the demo, tests and validation."""

from gcicorr.simulate.campaign import Campaign
from gcicorr.simulate.flaws import FLAWS, with_flaws
from gcicorr.simulate.official import imitate_official
from gcicorr.simulate.presets import PRESETS
from gcicorr.simulate.scene import Scene
from gcicorr.simulate.schedule import Exposure
from gcicorr.simulate.simulator import Simulator
from gcicorr.simulate.standins import write_standins
from gcicorr.simulate.truth import TrueFlaws, Truth
from gcicorr.simulate.writer import write_campaign

__all__ = [
    "FLAWS",
    "PRESETS",
    "Campaign",
    "Exposure",
    "Scene",
    "Simulator",
    "TrueFlaws",
    "Truth",
    "imitate_official",
    "with_flaws",
    "write_campaign",
    "write_standins",
]
