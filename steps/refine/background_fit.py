"""The ``background_fit`` calibration."""

from collections.abc import Sequence
from functools import cache, partial
from itertools import groupby
from typing import Any

import numpy as np

from gcicorr import Group, Observation, References, parameter
from gcicorr.algorithms.refine.cells import PolarCells
from gcicorr.algorithms.refine.frame_fit import fit_background, shows_the_floor
from gcicorr.algorithms.refine.model import OuterCells, Template
from gcicorr.algorithms.refine.overlap import inner_rings
from gcicorr.algorithms.refine.template_fit import fit_template
from gcicorr.references.residual_background import WEEK, ResidualBackground

from .base import CellCalibration, as_columns, join_tables

_DAY = 86400.0

_FRAMES_A_DAY = 2
"""The frames that go into a template. More add nothing: its error is not that of the noise."""


class BackgroundFit(CellCalibration):
    """Tell the residual background of WFI's L1C from the outer exosphere, week by week.

    The sky's motion behind Earth gives away the pattern that is fixed on it. The level rests on the
    exosphere's falling to zero, as no L1C image looks away from Earth.
    """

    name = "background_fit"
    makes = "residual_background"

    window: float = parameter(
        12.0, "A week's fit takes the frames this near in time.", unit="day", ge=7, le=30
    )

    def groups(self, observations: Sequence[Observation]) -> dict[str, list[Observation]]:
        return {"all": [frame for frame in observations if frame.channel == "WFI" and frame.is_science]}

    def combine(self, group: Group, refs: References) -> ResidualBackground | None:
        weeks = {week: list(frames) for week, frames in groupby(group.observations, _week_of)}
        # A frame lies between the template of its week and that of the next.
        needed = sorted({*weeks, *(week + 1 for week in weeks)})
        windows = {week: self._window(group.observations, week) for week in needed}
        fit = cache(partial(_fit_window, group))  # In a short series, all windows are the same.
        templates = {}
        for week, window in windows.items():
            parts: dict[str, Any] = group.memo(f"week {week}", window, None, partial(fit, window))
            if parts:
                templates[week] = Template(**parts)

        def overlaps(week: int) -> dict[str, np.ndarray]:
            members = [*weeks[week], *windows[week], *windows[week + 1]]
            measure = partial(_overlaps, group, weeks[week], ResidualBackground(templates, {}))
            return group.memo(f"frames {week}", members, None, measure)

        frames = join_tables(map(overlaps, weeks))
        return ResidualBackground(templates, frames) if frames else None

    def _window(self, frames: Sequence[Observation], week: int) -> tuple[Observation, ...]:
        """Choose the frames for one template. At an end of the series, the window moves inside it."""
        reach, (first, last) = self.window * _DAY, (frames[end].middle.timestamp() for end in (0, -1))
        middle = max(min(week * WEEK, last - reach), first + reach)
        chosen: dict[float, Observation] = {}
        for frame in frames:
            if abs((time := frame.middle.timestamp()) - middle) <= reach + 1:
                chosen.setdefault(time * _FRAMES_A_DAY // _DAY, frame)
        return tuple(chosen.values())


def _week_of(frame: Observation) -> int:
    return int(frame.middle.timestamp() // WEEK)


def _fit_window(group: Group, frames: Sequence[Observation]) -> dict[str, Any]:
    """Return the parts of a template; none if no frame shows the outer exosphere."""
    cells = [OuterCells.of(PolarCells.from_arrays(group.summary(frame))) for frame in frames]
    usable = list(filter(shows_the_floor, cells))
    return vars(fit_template(usable)) if usable else {}


def _overlaps(group: Group, frames: Sequence[Observation], weekly: ResidualBackground) -> dict[str, list]:
    """Return the columns of `ResidualBackground.frames` for some frames."""
    rows = []
    for frame in frames:
        cells, templates = PolarCells.from_arrays(group.summary(frame)), weekly.templates_at(frame.middle)
        if templates and (background := fit_background(cells, templates)):
            rings = inner_rings(cells, background(cells.directions))
            rows.append(
                {
                    "time": frame.middle.timestamp(),
                    "pixels_per_radius": cells.pixels_per_radius,
                    "rings": np.array([rings.mean, rings.variance], np.float32),
                    "floor": background(cells.axes[2]),
                    "error": background.error,
                }
            )
    return as_columns(rows)
