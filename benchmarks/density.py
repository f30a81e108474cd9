"""The density retrieval: a whole campaign, and beside tomosphero's gradient descent on the same rays."""

import time
import warnings
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.interpolate import BSpline

from benchmarks.data import Data
from benchmarks.timing import Figure, command
from gcicorr.algorithms.hydrogen import rays
from gcicorr.density import basis
from gcicorr.density.assembly import invert
from gcicorr.density.views import View
from gcicorr.validation.exospheres import MIN_DENSITY, Exosphere

IMAGES = 33
DAYS = np.linspace(60, 122, 10)  # Two months, after the storm: tomosphero's model here is static.
SHAPE, REACH = (140, 18, 30), (3, 250)
SPLINES, DEGREE = 16, 3
MAX_STEPS, LEARNING_RATE, SMOOTHING = 2000, 0.03, 1.0  # The best of 30 settings that were tried.


def measure(data: Data) -> Iterator[Figure]:
    products, options = data.fresh(), ("--caldb", data.fresh(data.caldb("l1b_to_l1c")))
    command("run", "l1b_to_l1c", *data.frames("WFI", IMAGES, 2), *options, "--output-dir", products)
    usage = command("density", products, *options, "--jobs", 1, "--output-file", products / "density.nc")
    yield Figure(f"density of {IMAGES} WFI images, one core", usage.seconds, None, 30)
    yield Figure("its peak memory", usage.megabytes, None, 1000, "MB")


def measure_accuracy(_: Data) -> Iterator[Figure]:
    scores = []
    for seed in range(100, 108):
        exosphere = Exosphere(seed)
        with warnings.catch_warnings(action="ignore"):
            found = invert(exosphere.views(np.arange(0, 63, 2), noise=0.004), albedo=False)
        scores.append(exosphere.score(found))
    limits = {"worst mean": 1.5, "worst voxel": 6, "rms voxel": 2, "median error": 4}
    for name, limit in limits.items():
        yield Figure(
            f"{name}, worst of {len(scores)} exospheres", max(s[name] for s in scores), None, limit, "%"
        )
    covered = min(score["voxels covered"] for score in scores)
    yield Figure("voxels within two stated errors, likewise", covered, None, 90, "%", at_least=True)


def measure_beside_tomosphero(_: Data) -> Iterator[Figure]:
    exosphere = Exosphere(0)
    views = exosphere.views(DAYS, rings=18, sectors=14)
    start = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        found = invert(views, albedo=False)
    ours, accuracy = time.process_time() - start, exosphere.score(found)["rms voxel"]
    times, errors = descend(exosphere, views, accuracy)
    yield Figure("rms error of the voxels", accuracy, None, 2, "%")
    yield Figure(f"tomosphero's, at its best in {len(errors)} steps", errors.min(), None, None, "%")
    yield Figure("CPU time: tomosphero to that error / ours", times[errors.argmin()], ours, 10, at_least=True)


def descend(exosphere: Exosphere, views: Sequence[View], goal: float) -> tuple[np.ndarray, np.ndarray]:
    """Fit the mission's kind of model, splines times harmonics, by Adam until it is within `goal` % rms.

    It starts from the true profile's power law, and the truth tells it when to stop. Both favour it.

    Returns
    -------
    times, errors : ndarray, shape (steps,)
        CPU seconds since the rays were traced, that included, and the voxels' rms error in percent.
    """
    import tomosphero
    import torch
    from tomosphero.loss import Loss, SquareLoss
    from tomosphero.retrieval import gd

    torch.set_num_threads(1)
    origin, direction, radiance, error = (
        np.concatenate([getattr(view, name) for view in views])
        for name in ("origin", "direction", "radiance", "error")
    )
    grid = tomosphero.SphericalGrid(SHAPE, size_r=REACH, spacing="log")
    radius, unit = (
        grid.r.numpy(),
        basis.unit_vectors(90 - np.degrees(grid.e.numpy()), np.degrees(grid.a.numpy())),
    )
    position = radius[:, None, None, None] * unit
    truth = exosphere.quiet(position)
    is_scored, is_inner = truth > MIN_DENSITY, radius < basis.OUTER_RADIUS
    power_law = np.polyfit(np.log(radius[is_inner]), np.log(truth.mean(axis=(1, 2))[is_inner]), 1)

    knots = np.pad(np.linspace(*np.log([3, 60]), SPLINES - 2), 3, "edge")
    splines = BSpline.design_matrix(np.minimum(np.log(radius), knots[-1]), knots, 3).toarray()
    radial = torch.tensor(np.exp(np.polyval(power_law, np.log(radius)))[:, None] * splines)
    harmonics = basis.angular(unit)[..., (basis.DEGREES > 0) & (basis.DEGREES <= DEGREE)]
    angular = torch.tensor(np.insert(harmonics, 0, 1, axis=-1))
    is_lit = np.equal(*rays.shadow_span(origin, direction))  # Voxels cannot draw the shadow's edge.
    per_column = rays.RAYLEIGH_PER_COLUMN * views[0].g_factor * rays.phase_function(direction)
    weights = torch.tensor(is_lit * (per_column / np.hypot(error, 0.005 * radiance)) ** 2)

    def model(coefficients: torch.Tensor) -> torch.Tensor:
        return torch.einsum("rh,eah->rea", radial @ coefficients, angular)

    class Smoothness(Loss):
        def compute(self, f: object, y: object, x: object, c: torch.Tensor) -> torch.Tensor:
            return (c[:, 1:].diff(dim=0) ** 2).sum() + 0.3 * (c[:, 1:] ** 2).sum()

    history = []

    def watch(state: dict) -> None:
        off = state["x"].detach().numpy()[is_scored] / truth[is_scored] - 1
        history.append((time.process_time() - start, 100 * np.sqrt(np.mean(off**2))))
        if history[-1][1] <= goal:
            raise KeyboardInterrupt  # It is how tomosphero lets a descent be stopped.

    model.grid, first = grid, torch.zeros(SPLINES, angular.shape[-1], dtype=torch.float64)
    first[:, 0] = 1
    start = time.process_time()
    outside = torch.tensor(origin - REACH[1] * direction)  # Its rays must start outside its grid.
    operator = tomosphero.Operator(grid, tomosphero.ViewGeom(outside, torch.tensor(direction)))
    losses = [SquareLoss(mask=weights), SMOOTHING * Smoothness()]
    options = {"progress_bar": False, "callbacks": [watch], "lr": LEARNING_RATE}
    gd(operator, torch.tensor(radiance / per_column), model, first, MAX_STEPS, losses, **options)
    return tuple(np.transpose(history))
