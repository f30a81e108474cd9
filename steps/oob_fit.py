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
from gcicorr.algorithms.oob.airglow import beside_sources, fit_layers, ring_means
from gcicorr.algorithms.oob.lines import LINES
from gcicorr.algorithms.oob.sequence import EXOBASE, LYAN, measure_airglow
from gcicorr.instrument.names import OOB_SEQUENCE
from gcicorr.instrument.observation import view_of
from gcicorr.instrument.sequences import find_sequences
from gcicorr.priors.instrument import InstrumentPriors
from gcicorr.references.oob import Oob
from gcicorr.toolkit import ensure_uncertainty, intensity_scale

FILTERS = OOB_SEQUENCE[:-1]
_TABLE_SHAPE = (201, 360)
"""The radii and azimuths of the stored tables. A row is about a quarter of an NFI pixel."""

_FAULT_CAUSES = "check its EXPTIME, gain and FILTER, and the PSF"


class OobFitBase(Calibration):
    """What both methods share: finding sequences, and judging whether the scene held still."""

    makes = "oob"
    references = ("responsivity",)

    max_gap: float = parameter(3600.0, "The longest pause between two frames of a sequence.", unit="s", ge=0)
    max_drift: float = parameter(
        0.02, "Warn if the limb changes by more than this fraction during a sequence.", gt=0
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
    of the four filters are then split into 1216, 1304 and 1356 A. A frame that contradicts the others is
    set aside.
    """

    name = "oob_fit"
    input = "fill_holes"
    summary_references = ("psf",)
    optional_references = ("priors",)

    outer: float = parameter(
        1.7, "The largest tangent radius to fit and correct, in Earth radii.", ge=1.4, le=3
    )
    scale_heights: tuple[PositiveFloat, ...] = parameter(
        (0.02, 0.035, 0.06, 0.1, 0.18, 0.4, 2.0),
        "The scale height of each layer, in Earth radii.",
        min_length=1,
        max_length=12,
    )
    sectors: int = parameter(
        48, "The maximum number of knots of the layers' splines in azimuth.", ge=6, le=180
    )

    def summarize(self, ccd: Frame, refs: References) -> Mapping[str, np.ndarray]:
        view, psf = view_of(ccd), refs.psf.kernel
        box, scale = view.cutout(self.outer, max(psf.shape) // 2), intensity_scale(ccd)
        sources = ccd.has(DQ.STAR | DQ.PLANET)[box]
        doubtful = beside_sources(sources, view.radius[box], psf, view.pixels_per_radius)
        image = np.where(ccd.has(DQ.INTERPOLATED)[box] | doubtful, np.nan, ccd.data[box])
        radii = np.linspace(1, self.outer, _TABLE_SHAPE[0])
        sigma = ensure_uncertainty(ccd)[box] * scale
        try:
            fit = fit_layers(
                image * scale,
                sigma,
                view.radius[box],
                view.azimuth_in(box),
                psf,
                size=view.pixels_per_radius,
                radii=radii,
                azimuths=np.linspace(0, 2 * np.pi, _TABLE_SHAPE[1], endpoint=False),
                scale_heights=np.array(self.scale_heights),
                sectors=self.sectors,
                correlation_area=ccd.noise.input_correlation.area,
            )
            table, misfit = fit.table, fit.residual
        except InputError:  # The limb holds too little data. `combine` names the frame, and does without it.
            table, misfit = np.full(_TABLE_SHAPE, np.nan), np.full_like(image, np.nan)
        rings, residual = ring_means(misfit, view.radius[box], 1.0, self.outer)
        return {"table": table.astype(np.float32), "radii": radii, "rings": rings, "residual": residual}

    def combine(self, group: Group, refs: References) -> Oob:
        frames = {frame: group.summary(frame) for frame in group.observations}
        first, *_ = frames.values()
        radii, start = first["radii"], group.observations[0].start
        if any(not np.array_equal(summary["radii"], radii) for summary in frames.values()):
            raise InputError("its frames were fitted out to different radii; give all five again")
        tables = np.array([summary["table"] for summary in frames.values()], float)
        filters = np.array([FILTERS.index(frame.filter) for frame in frames])
        exposures = np.array([frame.exposure for frame in frames])
        response, priors = self.response(refs, start), refs.priors_of(InstrumentPriors)
        airglow = measure_airglow(tables, radii, filters, exposures, response, priors)
        for number, fault in airglow.faults.items():
            group.leave_out(group.observations[number], f"{fault}; {_FAULT_CAUSES}")
        if any(filters[number] == LYAN for number in airglow.faults):
            drift, drift_error = 0.0, self.max_drift
        else:
            drift = drift_error = self.drift(
                *tables[[0, -1]][:, (radii >= EXOBASE[0]) & (radii <= EXOBASE[1])]
            )
        o1304, o1356 = airglow.lines
        error = min(float(np.hypot(airglow.error, drift_error)), 1.0)
        residuals = {"radius": first["rings"], **_residuals(frames)}
        continuum, outer = np.zeros_like(o1304), float(radii[-1])
        return Oob(
            o1304,
            o1356,
            continuum,
            1.0,
            outer,
            drift,
            error,
            residuals,
            start,
            airglow.is_resolved,
            airglow.scattered,
        )


def _residuals(frames: Mapping[Observation, Mapping[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """Return the mean misfit by radius for each of `FILTERS`."""
    return {
        name: np.mean(
            [summary["residual"] for frame, summary in frames.items() if frame.filter == name], axis=0
        )
        for name in FILTERS
    }
