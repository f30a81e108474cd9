"""Simulated L1B campaigns with their truth, for the demo, tests and validation."""

from gcicorr.simulate.campaign import Campaign
from gcicorr.simulate.presets import PRESETS
from gcicorr.simulate.scene import Scene
from gcicorr.simulate.schedule import Exposure
from gcicorr.simulate.simulator import Simulator
from gcicorr.simulate.standins import write_standins
from gcicorr.simulate.truth import Truth
from gcicorr.simulate.writer import write_campaign

__all__ = [
    "PRESETS",
    "Campaign",
    "Exposure",
    "Scene",
    "Simulator",
    "Truth",
    "write_campaign",
    "write_standins",
]
