"""The ``background_fit`` calibration."""

from collections.abc import Sequence
from dataclasses import fields
from functools import cache, partial
from typing import Any

import numpy as np

from gcicorr import Group, Observation, References, parameter
from gcicorr.algorithms.refine.cells import PolarCells
from gcicorr.algorithms.refine.checks import why_no_exosphere
from gcicorr.algorithms.refine.frame_fit import fit_background
from gcicorr.algorithms.refine.model import OuterCells, Template
from gcicorr.algorithms.refine.overlap import inner_rings
from gcicorr.algorithms.refine.template_fit import fit_template, odd_images
from gcicorr.priors.refine import RefinePriors
from gcicorr.references.residual_background import WEEK, ResidualBackground
from gcicorr.references.solar_flux import DAY

from .base import CellCalibration, as_columns, by_week, join_tables, sound_cells

_FRAMES_PER_DAY = 2
"""The frames that go into a template. More add nothing: its error is not that of the noise."""


class BackgroundFit(CellCalibration):
    """Tell the residual background of WFI's L1C from the outer exosphere, week by week.

    The sky's motion behind Earth gives away the pattern that is fixed on it. The level rests on the
    exosphere's falling to zero, as no L1C image looks away from Earth. An image that shows no exosphere,
    or is far from the others, is named and stays out of the templates.
    """

    name = "background_fit"
    makes = "residual_background"
    optional_references = ("priors",)

    window: float = parameter(
        12.0, "A week's fit takes the frames this near in time.", unit="day", ge=7, le=30
    )

    def groups(self, observations: Sequence[Observation]) -> dict[str, list[Observation]]:
        return {"all": [frame for frame in observations if frame.channel == "WFI" and frame.is_science]}

    def combine(self, group: Group, refs: References) -> ResidualBackground | None:
        priors, usable = refs.priors_of(RefinePriors), []
        for week, frames in by_week(group.observations).items():
            causes = group.memo(
                f"causes {week}", frames, vars(priors), partial(_screen, group, frames, priors)
            )
            for frame, cause in zip(frames, causes["cause"].tolist(), strict=True):
                if cause:
                    group.leave_out(frame, cause)
                else:
                    usable.append(frame)
        # An image lies between the template of its week and that of the next.
        weeks = by_week(group.observations) if usable else {}
        windows = {
            week: self._window(usable, week) for week in sorted({*weeks, *(week + 1 for week in weeks)})
        }
        fit = cache(partial(_fit_window, group, priors))  # In a short series, all windows are the same.
        templates = {}
        for week, window in windows.items():
            parts: dict[str, Any] = group.memo(f"week {week}", window, vars(priors), partial(fit, window))
            if parts:
                templates[week] = Template(**parts)

        def overlaps(week: int) -> dict[str, np.ndarray]:
            members = [*weeks[week], *windows[week], *windows[week + 1]]
            measure = partial(_overlaps, group, weeks[week], ResidualBackground(templates, {}), priors)
            return group.memo(f"frames {week}", members, vars(priors), measure)

        table = join_tables(map(overlaps, weeks))
        return ResidualBackground(templates, table) if table else None

    def _window(self, frames: Sequence[Observation], week: int) -> tuple[Observation, ...]:
        """Choose the frames for one template. At an end of the series, the window moves inside it."""
        reach, (first, last) = self.window * DAY, (frames[end].middle.timestamp() for end in (0, -1))
        middle = max(min(week * WEEK, last - reach), first + reach)
        chosen: dict[float, Observation] = {}
        for frame in frames:
            if abs((time := frame.middle.timestamp()) - middle) <= reach + 1:
                chosen.setdefault(time * _FRAMES_PER_DAY // DAY, frame)
        return tuple(chosen.values())


def _screen(group: Group, frames: Sequence[Observation], priors: RefinePriors) -> dict[str, list[str]]:
    """Return, for each of a week's images, why it cannot go into a template; empty for one that can."""
    causes, sound = [], {}
    for number, frame in enumerate(frames):
        cells = PolarCells.from_arrays(group.summary(frame))
        causes.append(why_no_exosphere(cells, priors) or "")
        if not causes[-1] and (outer := OuterCells.of(cells)).shows_the_floor:
            sound[number] = outer
    for place, size in odd_images(list(sound.values())).items():
        causes[list(sound)[place]] = f"it differs from the other images of its week by {size:.0f} R rms"
    return {"cause": causes}


def _fit_window(group: Group, priors: RefinePriors, frames: Sequence[Observation]) -> dict[str, Any]:
    """Return the parts of a template; none if no image shows the outer exosphere."""
    cells = [OuterCells.of(PolarCells.from_arrays(group.summary(frame))) for frame in frames]
    if not (usable := [each for each in cells if each.shows_the_floor]):
        return {}
    odd = odd_images(usable)  # A week of one or two images could not show that one is odd.
    template = fit_template([each for number, each in enumerate(usable) if number not in odd], priors)
    return {field.name: getattr(template, field.name) for field in fields(template)}


def _overlaps(
    group: Group, frames: Sequence[Observation], weekly: ResidualBackground, priors: RefinePriors
) -> dict[str, list]:
    """Return the columns of `ResidualBackground.frames` for some images."""
    rows = []
    for frame in frames:
        cells, templates = sound_cells(group, frame, priors), weekly.templates_at(frame.middle)
        if cells and templates and (background := fit_background(cells, templates, priors)):
            rings = inner_rings(cells, background(cells.directions))
            (_, earlier), (_, later) = background.fits[0], background.fits[-1]
            rows.append(
                {
                    "time": frame.middle.timestamp(),
                    "pixels_per_radius": cells.pixels_per_radius,
                    "rings": np.array([rings.mean, rings.variance], np.float32),
                    "floor": background(cells.axes[2:])[0],
                    "error": background.error,
                    "own_error": background.own_error,
                    "step": later.level - earlier.level,
                }
            )
    return as_columns(rows)
