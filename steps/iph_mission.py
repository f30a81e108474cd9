"""How ``iph_map`` fits a whole mission from the database, a day and a window at a time."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import astuple, dataclass, replace
from datetime import UTC, datetime
from functools import partial
from itertools import chain, groupby
from typing import Protocol

import numpy as np

from gcicorr import Group, InputError, Observation, References
from gcicorr.algorithms.flat.response import term_sizes
from gcicorr.algorithms.iph.binned import BinnedFrame, coarsen
from gcicorr.algorithms.iph.cells import SkyCells
from gcicorr.algorithms.iph.days import reduce_day
from gcicorr.algorithms.iph.fit import fit_sky
from gcicorr.algorithms.iph.maps import add_cells
from gcicorr.algorithms.iph.model import SkyModel
from gcicorr.algorithms.iph.windows import WINDOW_STEP, Window, depth, plan_windows
from gcicorr.engine.calibration import Summary
from gcicorr.geometry.skygrid import SkyGrid
from gcicorr.priors.exosphere import ExospherePriors
from gcicorr.priors.instrument import InstrumentPriors
from gcicorr.priors.iph import IphPriors
from gcicorr.references.cross_cal import Ratio
from gcicorr.references.iph_map import solar_history
from gcicorr.references.solar_flux import DAY

SUMMARY_VERSION = 3
"""Summaries of format 2 have no inner ring or pattern, and their cells keep the PSF's scattered light.

Format 1 also lacks the version and the optical axis, for which the middle of the cells stands in.
"""

Block = Sequence[Observation]
"""The frames of one day, channel and filter, all nadir or all not."""


class Settings(Protocol):
    """What `Mission` needs of the calibration."""

    resolution: float
    knot_spacing: float
    flux_error: float
    max_error: float
    moving: bool

    def ratio(self, seen: Observation, refs: References, time: datetime | None = None) -> Ratio:
        """Return a frame's responsivity over that of the map."""

    def cells_of(self, summary: Mapping[str, np.ndarray]) -> np.ndarray:
        """Return the flat indices of the map's cells that a frame measured."""


@dataclass
class Mission:
    """The database's frames. Each day, window and month is a memo, so a new day reads no old frame."""

    settings: Settings
    group: Group
    refs: References

    def __post_init__(self) -> None:
        self._days: dict[str, dict[str, np.ndarray]] = {}
        self._priors = self.refs.priors_of(IphPriors)
        self._profile_priors = self.refs.priors_of(ExospherePriors)
        self._flat_sizes = term_sizes(self.refs.priors_of(InstrumentPriors))

    def fit(self, blocks: Sequence[Block]) -> tuple[list[SkyModel], dict[Observation, str]]:
        """Return each window's model, and the cause for each frame that was left out."""
        windows = plan_windows(np.array([block[0].start.timestamp() // DAY for block in blocks]))
        results = [self._window([blocks[number] for number in window.members], window) for window in windows]
        models = [model for model, _ in results]
        causes = {}
        for model, left_out in results:
            for frame, cause in left_out.items():  # A frame is judged by the window that serves its date.
                if max(models, key=partial(depth, day=day_of(frame))) is model:
                    causes[frame] = cause
        return models, causes

    def measurement_time(self, blocks: Sequence[Block]) -> np.ndarray:
        """Return how long each cell of the map has been measured, in seconds."""
        seconds = np.zeros(SkyGrid(self.settings.resolution).shape, np.float32)
        for month, members in groupby(blocks, key=lambda block: f"{block[0].start:%Y-%m}"):
            days = list(members)
            exposed = self.group.memo(
                f"seconds {month}", list(chain(*days)), None, partial(self._expose, days)
            )
            seconds.flat[exposed["cells"]] += exposed["totals"]
        return seconds

    def _window(self, blocks: Sequence[Block], window: Window) -> tuple[SkyModel, dict[Observation, str]]:
        frames = sorted(chain(*blocks))
        # References are read no later than the window's horizon, so that newer ones leave it as it is.
        sun = solar_history(self.refs.solar_flux, day_of(frames[0]), day_of(frames[-1]), window.horizon)
        latest = datetime.fromtimestamp((window.horizon - WINDOW_STEP) * DAY, UTC)
        ratios = [self.settings.ratio(block[0], self.refs, min(block[0].middle, latest)) for block in blocks]
        inputs = [
            sun.flux.tolist(),
            sun.rotation_mean.tolist(),
            sun.measured.tolist(),
            [(ratio.value, ratio.error) for ratio in ratios],
            [
                SUMMARY_VERSION,
                *astuple(self._priors),
                *astuple(self._profile_priors),
                *self._flat_sizes.tolist(),
            ],
        ]
        compute = partial(self._fit_window, blocks, ratios, window.horizon)
        arrays = self.group.memo(f"window {window.start}", frames, inputs, compute)
        causes = dict(arrays["left_out"].tolist())
        left_out = {frame: causes[frame.key] for frame in frames if frame.key in causes}
        return SkyModel.from_arrays(arrays), left_out

    def _fit_window(
        self, blocks: Sequence[Block], ratios: Sequence[Ratio], horizon: int
    ) -> dict[str, np.ndarray]:
        means, gain_errors = [], defaultdict(list)
        causes: dict[str, str] = {}
        for block, ratio in zip(blocks, ratios, strict=True):
            arrays = self._reduced(block)
            causes |= dict(arrays["left_out"].tolist())
            gain_errors[block[0].configuration].append(ratio.error)
            for number in range(int(arrays["count"])):
                own = _with_prefix(arrays, f"{number}.")
                means.append((BinnedFrame.from_arrays(own).scaled(1 / ratio.value), own["keys"].tolist()))
        means.sort(key=lambda pair: pair[0].day)
        model, left_out = fit_sky(
            [mean for mean, _ in means],
            solar_history(self.refs.solar_flux, means[0][0].day, means[-1][0].day, horizon),
            {name: float(np.median(errors)) for name, errors in gain_errors.items()},
            knot_spacing=self.settings.knot_spacing,
            flux_error=self.settings.flux_error,
            max_error=self.settings.max_error,
            moving=self.settings.moving,
            priors=self._priors,
            profile_priors=self._profile_priors,
            flat_sizes=self._flat_sizes,
        )
        causes |= {key: cause for number, cause in left_out.items() for key in means[number][1]}
        return {**model.to_arrays(), "left_out": _pairs(causes)}

    def _reduced(self, block: Block) -> dict[str, np.ndarray]:
        """Return a block's binned frames, as arrays whose names begin with the number of each."""

        def compute() -> dict[str, np.ndarray]:
            summaries = {frame: self.group.summary(frame) for frame in block}
            means, causes = reduce_day([_binned(*each) for each in summaries.items()], self._priors)
            # The fit seldom leaves out more of them, so this spares reading the summaries again.
            if kept := [frame for number, frame in enumerate(block) if number not in causes]:
                self._seconds(kept, summaries.__getitem__)
            arrays = {
                "count": np.array(len(means)),
                "left_out": _pairs({block[n].key: c for n, c in causes.items()}),
            }
            for number, (mean, members) in enumerate(means):
                own = {**vars(mean), "keys": [block[member].key for member in members]}
                arrays |= {f"{number}.{name}": np.asarray(values) for name, values in own.items()}
            return arrays

        if (name := _name(block)) not in self._days:
            # The memo keeps the name that it has in stored databases, so that it replaces theirs.
            inputs = [SUMMARY_VERSION, *astuple(self._priors)]
            self._days[name] = self.group.memo(f"visits {name}", block, inputs, compute)
        return self._days[name]

    def _expose(self, blocks: Sequence[Block]) -> dict[str, np.ndarray]:
        days = [self._seconds(block, self.group.summary) for block in blocks]
        return add_cells([day["cells"] for day in days], [day["totals"] for day in days])

    def _seconds(self, block: Block, summary_of: Callable[[Observation], Summary]) -> dict[str, np.ndarray]:
        """Return the map's ``cells`` that a block measured, and the ``totals`` of their seconds."""

        def compute() -> dict[str, np.ndarray]:
            cells = [self.settings.cells_of(summary_of(frame)) for frame in block]
            return add_cells(cells, [frame.exposure for frame in block])

        return self.group.memo(f"seconds {_name(block)}", block, None, compute)


def _binned(frame: Observation, summary: Summary) -> BinnedFrame:
    if (version := int(summary.get("version", 1))) > SUMMARY_VERSION:
        raise InputError(f"the summary of {frame.key} has format {version}; upgrade gcicorr")
    cells = SkyCells.from_arrays(summary)
    lon, lat = summary["axis"] if version > 1 else cells.centre
    binned = coarsen(cells, (lon, lat), day_of(frame), frame.configuration, nadir=frame.nadir)
    ring, pattern = float(summary.get("inner_ring", np.nan)), summary.get("pattern", binned.pattern)
    return replace(binned, inner_ring=ring, pattern=pattern)


def day_of(frame: Observation) -> float:
    """Return the middle of an exposure in days since 1970."""
    return frame.middle.timestamp() / DAY


def _name(block: Block) -> str:
    return f"{block[0].start.date()} {block[0].configuration} {'nadir' if block[0].nadir else 'off nadir'}"


def _with_prefix(arrays: Mapping[str, np.ndarray], prefix: str) -> dict[str, np.ndarray]:
    """Return the arrays whose names begin with `prefix`, named without it."""
    return {name.removeprefix(prefix): values for name, values in arrays.items() if name.startswith(prefix)}


def _pairs(causes: Mapping[str, str]) -> np.ndarray:
    """Return a mapping as an array of shape (n, 2), since a memo holds only arrays."""
    return np.array(list(causes.items()), str).reshape(-1, 2)
