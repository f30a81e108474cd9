"""A stretch of the mission with all its calibrations done, which four of the studies share."""

from dataclasses import dataclass
from datetime import timedelta

from gcicorr.references.iph_map import IphMap
from gcicorr.simulate import Campaign, Exposure, Simulator
from gcicorr.simulate.schedule import oob_sequence
from gcicorr.validation.bench import Bench, paper_like
from gcicorr.validation.study import Trial

_STORM_FACTOR = 1.2
_DAY, _HOUR = timedelta(days=1), timedelta(hours=1)


@dataclass(frozen=True)
class Mission:
    """The calibrated bench, and the exposures to judge it on.

    Attributes
    ----------
    science
        Simultaneous LyaN exposures by channel, in the middle of the schedule and just after an OOB sequence.
    storm
        An NFI exposure a day later, when a storm has raised the exosphere's density.
    """

    bench: Bench
    iph_map: IphMap
    science: dict[str, Exposure]
    storm: Exposure

    def figures(self, *keys: str) -> dict[str, float]:
        """Return some of the figures of `compare` for the science exposures, as ``NFI bias`` and the like."""
        scores = {channel: self.bench.score(exposure) for channel, exposure in self.science.items()}
        return {f"{name} {key}": score[key] for name, score in scores.items() for key in keys if key in score}


def fly(trial: Trial) -> Mission:
    """Simulate the schedule, and run the three calibrations on it."""
    campaign = _campaign(trial)
    science = {exposure.channel: exposure for exposure in Simulator(campaign).schedule if exposure.scored}
    middle = science["WFI"].start
    sequence = list(oob_sequence(middle - 3.5 * _HOUR, "LyaN"))
    storm = Exposure("NFI", "LyaN", middle + _DAY, science["NFI"].seconds)
    days = [(time - campaign.start) / _DAY for time in (middle + 2 * _HOUR, storm.end)]
    bench = Bench(trial, campaign.changed(exosphere={"storm_factor": _STORM_FACTOR, "storm_days": days}))

    bench.calibrate("cross_cal_fit", [*sequence, *science.values()])
    iph_map = bench.calibrate("iph_map", [each for each in bench.world.schedule if each.channel == "WFI"])
    bench.calibrate("oob_fit", [each for each in sequence if each.channel == "NFI"])
    return Mission(bench, iph_map, science, storm)


def _campaign(trial: Trial) -> Campaign:
    samples = trial.samples
    schedule = {
        "wfi_every_hours": samples.wfi_every_hours,
        "off_nadir_wfi": samples.off_nadir,
        "oob_sequences": 0,
        "scored_pairs": 1,
    }
    return paper_like(trial).changed(days=samples.days, schedule=schedule)
