"""Hole filling: how far filled pixels are from the noisy ones that they replace.

The paper's baseline is the RMSE "among the different noisy realizations". It is read here as that between two
of them, which is 1.41 times the noise, and the simulated noise is set to give the paper's value. Were it
the noise of one, no interpolation of noisy neighbours could equal it, as the paper's does in small holes.
"""

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import distance_transform_edt

from gcicorr.core.frame import DQ, Frame
from gcicorr.engine.step import Step
from gcicorr.simulate import Exposure, Scene, Simulator
from gcicorr.simulate.seeds import generator
from gcicorr.validation.bench import paper_like
from gcicorr.validation.study import Figure, Study, Trial

_AREAS = (80, 250, 540)
_HOLES = 10
_OTHER_NOISE = 1000  # added to a realisation's number, it gives one that no other image has
_CLEARANCE = 16
"""The pixels from a hole's centre that hold nothing else. The largest hole's radius is 13."""

_PAPER = {"NFI": ("5.6", "5.9", "6.9", "5.6"), "WFI": ("2.2", "2.5", "3.0", "2.2")}
_LABELS = {
    **{str(area): f"RMSE in holes of {area} pixels" for area in _AREAS},
    "floor": "baseline: RMSE between two noisy images",
}


def _scenes(trial: Trial) -> tuple[Trial, list[Scene]]:
    campaign, scenes = paper_like(trial).changed(stars={"count": 0, "planted": 0, "bodies": False}), []
    for name, seconds in (("NFI", 1800), ("WFI", 3600)):
        exposure = Exposure(name, "LyaN", campaign.start, seconds)
        scene = Simulator(campaign).scene(exposure)
        instrument, sky = (
            scene.pointing.instrument,
            scene.expected[scene.truth.field & (scene.truth.radius > 1)],
        )
        baseline = 100 * np.sqrt(2 * np.mean((instrument.noise(sky) / sky) ** 2))
        factor, camera = float(_PAPER[name][-1]) / baseline, instrument.settings
        quieter = {name.lower(): {"dnvar": camera.dnvar * factor**2, "rdnoise": camera.rdnoise * factor}}
        scenes.append(Simulator(campaign.changed(**quieter)).scene(exposure))
    return trial, scenes


def _measure(prepared: tuple[Trial, list[Scene]]) -> dict[str, float]:
    trial, scenes = prepared
    figures = {}
    for scene in scenes:
        errors: dict[str, list[np.ndarray]] = {key: [] for key in _LABELS}
        for number in range(trial.samples.hole_images):
            for key, values in _errors(trial.pipeline.steps["fill_holes"], scene, number):
                errors[key].append(values)
        for key, parts in errors.items():
            figures[f"{scene.exposure.channel} {key}"] = 100 * float(np.mean(np.hstack(parts) ** 2)) ** 0.5
    return figures


def _errors(step: Step, scene: Scene, number: int) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the relative errors in one noisy image: for each area of hole, and against another such image."""
    noisy, centres = scene.frame(number), _centres(scene, number)
    for area in _AREAS:
        holes = _holes(noisy.shape, centres, area)
        yield str(area), (_filled(step, noisy, holes) - noisy.data)[holes] / scene.expected[holes]
    yield "floor", (scene.frame(number + _OTHER_NOISE).data - noisy.data)[holes] / scene.expected[holes]


def _filled(step: Step, frame: Frame, holes: np.ndarray) -> np.ndarray:
    masked = frame.copy()
    masked.flag(holes, DQ.STAR | DQ.DO_NOT_USE)
    return step.run(masked, max_size=max(_AREAS)).data


def _centres(scene: Scene, number: int) -> np.ndarray:
    """Return random places (y, x), clear of Earth's disk, the field's edge and each other."""
    random = generator(scene.campaign.seed, "holes", scene.exposure.channel, number)
    usable = np.pad(scene.truth.field & (scene.truth.radius > 1), 1)
    free = np.argwhere(distance_transform_edt(usable)[1:-1, 1:-1] > _CLEARANCE)
    centres: list[np.ndarray] = []
    while len(centres) < _HOLES and len(free):
        centres.append(free[random.integers(len(free))])
        free = free[np.hypot(*(free - centres[-1]).T) > 2 * _CLEARANCE]
    return np.array(centres)


def _holes(shape: tuple[int, ...], centres: np.ndarray, area: int) -> np.ndarray:
    """Return round holes of exactly `area` pixels each."""
    offsets = np.argwhere(np.ones((2 * _CLEARANCE + 1,) * 2)) - _CLEARANCE
    nearest = offsets[np.argsort(np.hypot(*offsets.T), kind="stable")[:area]]
    holes = np.zeros(shape, bool)
    holes[tuple((centres[:, None] + nearest).T)] = True
    return holes


STUDY = Study(
    "Hole filling",
    {
        f"{channel} {key}": Figure(f"{channel} {label}", paper)
        for channel, figures in _PAPER.items()
        for (key, label), paper in zip(_LABELS.items(), figures, strict=True)
    },
    _scenes,
    _measure,
)
