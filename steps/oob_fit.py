"""The ``oob_fit`` calibration."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime

import numpy as np
from pydantic import PositiveFloat

from gcicorr import (
    DQ,
    Calibration,
    CalibrationWarning,
    Frame,
    Group,
    InputError,
    Observation,
    References,
    parameter,
    warn,
)
from gcicorr.algorithms.oob.airglow import beside_sources, fit_limb, ring_means
from gcicorr.algorithms.oob.lines import LINES, error_gain, unmixing
from gcicorr.instrument.names import OOB_SEQUENCE
from gcicorr.instrument.observation import view_of
from gcicorr.instrument.sequences import find_sequences
from gcicorr.references.cross_cal import TABLE_ERROR
from gcicorr.references.oob import Oob
from gcicorr.toolkit import ensure_uncertainty, intensity_scale, noise_correlation

FILTERS = OOB_SEQUENCE[:-1]
_TABLE_SHAPE = (201, 360)
"""The radii and azimuths of the stored tables. A row is about a quarter of an NFI pixel."""

_EXOBASE = (1.078, 1.4)
"""The radii over which the mission needs the limb, and the drift and the error are judged."""


class OobFitBase(Calibration):
    """What both methods share: finding sequences, and judging whether the scene held still."""

    makes = "oob"
    references = ("responsivity",)

    max_gap: float = parameter(3600.0, "The longest pause between two frames of a sequence.", unit="s", ge=0)
    max_drift: float = parameter(
        0.02, "Warn if the limb changes by more than this share during a sequence.", gt=0
    )

    def groups(self, observations: Sequence[Observation]) -> dict[str, list[Observation]]:
        return find_sequences(observations, self.max_gap)[0]

    def problems(self, observations: Sequence[Observation]) -> Iterable[tuple[Observation, str]]:
        return find_sequences(observations, self.max_gap)[1]

    def response(self, refs: References, time: datetime | None = None) -> np.ndarray:
        """Return the DN/s/sr of each of `FILTERS` for unit radiance in each line, at a time."""
        table = [[refs.responsivity.value("NFI", name, line, time) for line in LINES] for name in FILTERS]
        return np.array(table) / (4 * np.pi)

    def drift(self, first: np.ndarray, last: np.ndarray) -> float:
        """Return the relative change between the limb in the two LyaN frames."""
        both = np.isfinite(first + last)
        drift = float(last[both].sum() / first[both].sum() - 1)
        if abs(drift) > self.max_drift:
            change = f"the limb changed by {drift:+.1%} during the OOB sequence"
            warn(CalibrationWarning(f"{change}, which assumes a still scene"))
        return drift


class OobFit(OobFitBase):
    """Measure the oxygen airglow above the limb, from an NFI sequence of LyaN, Open, CaF2, SrF2 and LyaN.

    A model of the disk and of exponential layers is blurred by the PSF and fitted to each image. The layers
    of the four filters are then split into 1216, 1304 and 1356 A.
    """

    name = "oob_fit"
    input = "fill_holes"
    summary_references = ("psf",)

    outer: float = parameter(
        1.7, "The greatest tangent radius to fit and correct, in Earth radii.", ge=1.4, le=3
    )
    scale_heights: tuple[PositiveFloat, ...] = parameter(
        (0.02, 0.035, 0.06, 0.1, 0.18, 0.4, 2.0),
        "Those of the layers, in Earth radii.",
        min_length=1,
        max_length=12,
    )
    sectors: int = parameter(48, "The most knots of the layers' splines in azimuth.", ge=6, le=180)

    def summarize(self, ccd: Frame, refs: References) -> Mapping[str, np.ndarray]:
        view, psf = view_of(ccd), refs.psf.kernel
        box, scale = view.cutout(self.outer, max(psf.shape) // 2), intensity_scale(ccd)
        sources = ccd.has(DQ.STAR | DQ.PLANET)[box]
        doubtful = beside_sources(sources, view.radius[box], psf, view.pixels_per_radius)
        image = np.where(ccd.has(DQ.INTERPOLATED)[box] | doubtful, np.nan, ccd.data[box])
        radii = np.linspace(1, self.outer, _TABLE_SHAPE[0])
        fit = fit_limb(
            image * scale,
            ensure_uncertainty(ccd)[box] * scale,
            view.radius[box],
            view.azimuth[box],
            psf,
            size=view.pixels_per_radius,
            radii=radii,
            azimuths=np.linspace(0, 2 * np.pi, _TABLE_SHAPE[1], endpoint=False),
            scale_heights=np.array(self.scale_heights),
            sectors=self.sectors,
            correlation_area=noise_correlation(ccd).area,
        )
        rings, residual = ring_means(fit.residual, view.radius[box], 1.0, self.outer)
        return {"table": fit.table.astype(np.float32), "radii": radii, "rings": rings, "residual": residual}

    def combine(self, group: Group, refs: References) -> Oob:
        frames = {frame: group.summary(frame) for frame in group.observations}
        first, *_, last = frames.values()
        radii, start = first["radii"], group.observations[0].start
        if any(not np.array_equal(summary["radii"], radii) for summary in frames.values()):
            raise InputError("its frames were fitted out to different radii; give all five again")
        tables = _by_filter(frames, "table")
        ring = (radii >= _EXOBASE[0]) & (radii <= _EXOBASE[1])
        signal, response = tables[:, ring].mean(axis=(1, 2)), self.response(refs, start)
        _, o1304, o1356 = np.tensordot(unmixing(response, signal), tables, 1)
        drift = self.drift(first["table"][ring], last["table"][ring])
        error = min(float(np.hypot(TABLE_ERROR * error_gain(response, signal), drift)), 1.0)
        residuals = {
            "radius": first["rings"],
            **dict(zip(FILTERS, _by_filter(frames, "residual"), strict=True)),
        }
        return Oob(o1304, o1356, np.zeros_like(o1304), 1.0, float(radii[-1]), drift, error, residuals, start)


def _by_filter(frames: Mapping[Observation, Mapping[str, np.ndarray]], key: str) -> np.ndarray:
    """Return one array of the summaries for each of `FILTERS`. Frames of one filter count by exposure."""
    weights = np.array([[frame.exposure * (frame.filter == name) for frame in frames] for name in FILTERS])
    arrays = np.array([summary[key] for summary in frames.values()])
    return np.stack([np.average(arrays[row > 0], axis=0, weights=row[row > 0]) for row in weights])
