"""What tells the residual background of L1C images from the exosphere, week by week."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Self

import numpy as np
from astropy.io import fits

from gcicorr.algorithms.refine.checks import Jump, jump_in_time
from gcicorr.algorithms.refine.migration import convert_template
from gcicorr.algorithms.refine.model import Template
from gcicorr.priors.refine import RefinePriors
from gcicorr.references.base import Footprint
from gcicorr.references.fitted import FittedReference, table_columns, table_hdu
from gcicorr.references.solar_flux import DAY

WEEK = 7 * DAY
"""The seconds between templates. Template n belongs to the POSIX time n x `WEEK`."""

_PER_WEEK = ("profile", "shape", "field", "error", "pattern_error")

_SAME_IMAGE = 60.0
"""The seconds within which a row of `frames` is the image itself, and no neighbour."""

_OWN_FRACTION = 0.1
"""Format 1 does not split an image's error. This is the usual fraction of it that is the image's own."""


@dataclass(eq=False)
class ResidualBackground(FittedReference):
    """Weekly templates for WFI, and each WFI image's view of the sky that NFI sees.

    Attributes
    ----------
    templates
        By the number of their week.
    frames
        One row for each WFI image, in time order: its ``time`` (POSIX seconds), its ``pixels_per_radius``,
        the mean and variance of its inner ``rings`` without background, and that background towards Earth
        (``floor``), with its ``error`` and the image's own part of that (``own_error``). ``step`` is its
        background under the later of its two templates, less that under the earlier. All are in Rayleigh.
    """

    kind = "residual_background"
    made_by = "background_fit"
    hint = "give WFI's L1C files to 'gcicorr process --pipeline l1c_refine'"
    format_version = 2

    templates: Mapping[int, Template]
    frames: Mapping[str, np.ndarray]

    def templates_at(self, time: datetime) -> list[tuple[float, Template]]:
        """Return the templates before and after a time, with weights that interpolate; none if too far."""
        week, fraction = divmod(time.timestamp() / WEEK, 1)
        if week not in self.templates or week + 1 not in self.templates:
            return []
        before, after = self.templates[int(week)], self.templates[int(week) + 1]
        if np.array_equal(before.profile, after.profile):
            return [(1.0, before)]
        return [(1 - fraction, before), (fraction, after)]

    @property
    def drift(self) -> float:
        """The rms, in Rayleigh, by which the templates differ in what they take for floor.

        That part of their error is not shared by all images, so it does not cancel in a change.
        """
        weeks = self.frames["time"] // WEEK
        steps = [np.median(self.frames["step"][weeks == week]) for week in np.unique(weeks)]
        return float(np.std(np.cumsum([0, *steps])))

    def nearest_frame(self, time: datetime, rank: int = 0) -> dict[str, Any]:
        """Return the row of `frames` that is nearest in time; with a `rank` of 1, the second nearest."""
        row = np.argsort(np.abs(self.frames["time"] - time.timestamp()), kind="stable")[: rank + 1][-1]
        return {name: column[row] for name, column in self.frames.items()}

    def jump(self, seconds: float, rings: np.ndarray, priors: RefinePriors) -> Jump | None:
        """Compare the `rings` of a WFI image, at a POSIX time, with its neighbours; None if they agree."""
        apart = self.frames["time"] - seconds
        others = np.abs(apart) > _SAME_IMAGE
        jump = jump_in_time(rings, apart[others] / DAY, self.frames["rings"][others, 0], priors)
        return jump if jump and abs(jump.size) > jump.limit else None

    def values_for(self, image: Footprint, priors: RefinePriors | None = None) -> dict[str, Any]:
        """Return what sets an image's background and its verdict. A change is judged against IPH."""
        priors, frame = priors or RefinePriors(), self.nearest_frame(image.time)
        iph = priors.iph
        if image.channel == "NFI":
            hours = abs(frame["time"] - image.time.timestamp()) / 3600
            return {"rings": frame["rings"][0], "floor": iph + frame["floor"], "age": 1 + hours}
        values = np.zeros(len(image.directions) + 3)
        for weight, template in self.templates_at(image.time):
            sky, outer = template.sky(image.directions), template.round_part(np.array([25.0]))
            values += weight * (iph + np.concatenate([sky - sky.mean(), outer, [template.error, self.drift]]))
        jump = self.jump(frame["time"], frame["rings"][0], priors)
        return {"background": values, "jump": 1 + (jump.size if jump else 0)}

    @classmethod
    def from_hdus(cls, hdus: fits.HDUList) -> Self:
        weeks, sky, frames = (table_columns(hdus[name]) for name in ("WEEKS", "SKY", "FRAMES"))
        is_first_format, templates = "node" in sky, {}
        for row, week in enumerate(weeks.pop("week").tolist()):
            own = sky["week"] == week
            parts: dict[str, Any] = {name: column[row] for name, column in weeks.items()}
            if is_first_format:
                templates[week] = convert_template(
                    **parts, nodes=sky["node"][own], heights=sky["height"][own]
                )
            else:
                templates[week] = Template(**parts, knots=sky["knot"][own], heights=sky["height"][own])
        if is_first_format:
            frames |= {"own_error": _OWN_FRACTION * frames["error"], "step": np.zeros_like(frames["error"])}
        return cls(templates, frames)

    def to_hdus(self) -> Iterable[Any]:
        numbers, templates = np.array(list(self.templates)), list(self.templates.values())
        weeks = {name: np.array([getattr(template, name) for template in templates]) for name in _PER_WEEK}
        sky = {
            "week": np.repeat(numbers, [len(template.knots) for template in templates]),
            "knot": np.concatenate([template.knots for template in templates]),
            "height": np.concatenate([template.heights for template in templates]),
        }
        tables = {"WEEKS": {"week": numbers, **weeks}, "SKY": sky, "FRAMES": self.frames}
        return fits.PrimaryHDU(), *(table_hdu(name, columns) for name, columns in tables.items())
