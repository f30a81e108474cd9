"""What tells the residual background of L1C images from the exosphere, week by week."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Self

import numpy as np
from astropy.io import fits

from gcicorr.algorithms.refine.model import Template
from gcicorr.references.base import Footprint
from gcicorr.references.fitted import FittedReference, table_columns, table_hdu

WEEK = 7 * 86400.0
"""The seconds between templates. Template n belongs to the POSIX time n x `WEEK`."""

_TYPICAL_SKY = 500.0
"""The Rayleigh of IPH, against which a change of the background is judged."""

_PER_WEEK = ("profile", "asymmetry", "error", "field")


@dataclass(eq=False)
class ResidualBackground(FittedReference):
    """Weekly templates for WFI, and each WFI frame's view of the sky that NFI sees.

    Attributes
    ----------
    templates
        By the number of their week.
    frames
        One row for each WFI frame: its ``time`` (POSIX seconds), its ``pixels_per_radius``, the mean and
        variance of its inner ``rings`` without background, and that background towards Earth (``floor``)
        with its ``error``. Radiances are in Rayleigh.
    """

    kind = "residual_background"
    made_by = "background_fit"
    hint = "give WFI's L1C files to 'gcicorr process --pipeline l1c_refine'"

    templates: Mapping[int, Template]
    frames: Mapping[str, np.ndarray]

    def templates_at(self, time: datetime) -> list[tuple[float, Template]]:
        """Return the templates before and after a time, with weights that interpolate; none if too far."""
        week, share = divmod(time.timestamp() / WEEK, 1)
        if week not in self.templates or week + 1 not in self.templates:
            return []
        before, after = self.templates[int(week)], self.templates[int(week) + 1]
        if np.array_equal(before.profile, after.profile):
            return [(1.0, before)]
        return [(1 - share, before), (share, after)]

    def nearest_frame(self, time: datetime) -> dict[str, Any]:
        """Return the row of `frames` that is nearest in time."""
        row = np.argmin(np.abs(self.frames["time"] - time.timestamp()))
        return {name: column[row] for name, column in self.frames.items()}

    def values_for(self, image: Footprint) -> dict[str, Any]:
        if image.channel == "NFI":
            frame = self.nearest_frame(image.time)
            hours = abs(frame["time"] - image.time.timestamp()) / 3600
            return {"rings": frame["rings"][0], "floor": _TYPICAL_SKY + frame["floor"], "age": 1 + hours}
        values = np.zeros(len(image.directions) + 2)
        for weight, template in self.templates_at(image.time):
            sky, outer = template.sky(image.directions), template.round_part(np.array([25.0]))
            values += weight * (_TYPICAL_SKY + np.concatenate([sky - sky.mean(), outer, [template.error]]))
        return {"background": values}

    @classmethod
    def from_hdus(cls, hdus: fits.HDUList) -> Self:
        weeks, sky = table_columns(hdus["WEEKS"]), table_columns(hdus["SKY"])
        templates = {}
        for row, week in enumerate(weeks["week"].tolist()):
            own = sky["week"] == week
            parts = {name: weeks[name][row] for name in _PER_WEEK}
            templates[week] = Template(**parts, nodes=sky["node"][own], heights=sky["height"][own])
        return cls(templates, table_columns(hdus["FRAMES"]))

    def to_hdus(self) -> Iterable[Any]:
        numbers, templates = np.array(list(self.templates)), list(self.templates.values())
        weeks = {name: np.array([getattr(template, name) for template in templates]) for name in _PER_WEEK}
        sky = {
            "week": np.repeat(numbers, [len(template.nodes) for template in templates]),
            "node": np.concatenate([template.nodes for template in templates]),
            "height": np.concatenate([template.heights for template in templates]),
        }
        tables = {"WEEKS": {"week": numbers, **weeks}, "SKY": sky, "FRAMES": self.frames}
        return fits.PrimaryHDU(), *(table_hdu(name, columns) for name, columns in tables.items())
