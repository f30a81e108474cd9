"""The forward model, against closed forms, a sum in small steps, and tomosphero."""

from dataclasses import replace

import numpy as np
import pytest

from gcicorr.density import basis
from gcicorr.density.albedo import Albedo, optical_depth
from gcicorr.density.basis import unit_vectors
from gcicorr.density.forward import Projector
from gcicorr.density.views import View
from gcicorr.priors.density import DensityPriors
from gcicorr.validation.exospheres import Exosphere

G = 2e-3
RAYLEIGH = 1e-6 * G * 6.371e8  # of 1 atom/cm3 over one Earth radius
RADII = np.array([3.0, 5, 8])


def view_of(origin, direction):
    origin, direction = np.broadcast_arrays(np.atleast_2d(origin), np.array(direction, float))
    return View("WFI", G, origin, direction, *np.ones((2, len(origin))))


def cubic(position):
    return np.linalg.norm(position, axis=-1) ** -3


def flight_glow(scale=1.0):
    """About what the cameras see: 40 kR at the limb and 12 kR at 3 radii."""
    radius = np.linspace(0, 3, 31)
    return Albedo.from_glow(radius, scale * 4e4 / np.maximum(radius, 1) ** 1.1 / 2.3e-3, DensityPriors())


def test_a_dipole_and_a_quadrupole_have_their_closed_forms_with_the_gas_beyond_the_grid():
    tangent = np.array([3, -7, 24.0])

    def density(position):
        x, y, _ = np.moveaxis(position, -1, 0) / np.linalg.norm(position, axis=-1)
        return cubic(position) * (1 + 0.2 * y + 0.3 * x**2)

    view = view_of(np.column_stack([[900] * 3, tangent, [0] * 3]), [-1, 0, 0])
    column = (2 + 0.2 * np.sign(tangent) * np.pi / 2 + 0.3 * 2 / 3) / tangent**2
    assert Projector(view).radiance(density) == pytest.approx(RAYLEIGH * 7 / 6 * column, rel=1e-3)


def test_the_shadow_takes_its_chord_at_midnight_and_nothing_at_noon():
    noon, midnight = Projector(view_of([[5, -900, 0], [-5, -900, 0]], [0, 1, 0])).radiance(cubic)
    assert noon == pytest.approx(RAYLEIGH * 11 / 12 * 2 / 25, rel=1e-4)
    assert midnight / noon == pytest.approx(1 - 26**-0.5, rel=1e-4)


def test_a_lumpy_exosphere_agrees_with_a_sum_in_small_steps():
    exosphere = Exosphere(1)
    (view,) = exosphere.views([200], rings=8, noise=0)
    assert np.count_nonzero(Projector(view).shadow_loss(np.ones_like)) > 3
    off = Projector(view).radiance(exosphere.quiet) / view.radiance - 1
    assert np.median(np.abs(off)) < 1e-3 and np.abs(off).max() < 0.01


def test_it_agrees_with_tomosphero():
    tomosphero, torch = pytest.importorskip("tomosphero"), pytest.importorskip("torch")
    exosphere = Exosphere(2)
    (view,) = exosphere.views([0], rings=6, sectors=7)
    view = replace(view, origin=view.origin - 800 * view.direction)  # It needs rays from outside its grid.
    grid = tomosphero.SphericalGrid((240, 18, 24), size_r=(2.5, 1000), spacing="log")
    unit = unit_vectors(90 - np.degrees(grid.e.numpy()), np.degrees(grid.a.numpy()))
    cube = exosphere.quiet(grid.r.numpy()[:, None, None, None] * unit)
    geometry = tomosphero.ViewGeom(torch.tensor(view.origin), torch.tensor(view.direction))
    columns = tomosphero.Operator(grid, geometry)(torch.tensor(cube)).numpy()
    theirs = 1e-6 * view.g_factor * 6.371e8 * (11 / 12 + view.direction[:, 0] ** 2 / 4) * columns
    projector = Projector(view)
    off = (projector.radiance(exosphere.quiet) / theirs - 1)[projector.shadow_loss(np.ones_like) == 0]
    assert len(off) > 30 and abs(off.mean()) < 0.002 and np.abs(off).max() < 0.01  # Its voxels are 2.5% wide.


def test_the_harmonics_are_orthonormal_and_no_function_of_direction_changes_the_profile():
    sines, weights = np.polynomial.legendre.leggauss(40)
    values = basis.angular(unit_vectors(np.degrees(np.arcsin(sines)), np.arange(0, 360, 4)))
    assert weights @ values.mean(axis=1) == pytest.approx(0, abs=1e-9)
    harmonics = values[..., basis.DEGREES > 0]
    products = np.einsum("l,lmi,lmj", weights / 180, harmonics, harmonics)
    assert products == pytest.approx(np.eye(len(basis.HARMONICS)), abs=1e-9)


def test_a_faint_glow_lights_the_gas_by_its_solid_angle_and_the_overlap_of_two_doppler_lines():
    radiance_over_g = 1e3
    albedo = Albedo.from_glow(np.array([0.0, 3]), np.full(2, radiance_over_g), DensityPriors())
    sky = (1 - np.sqrt(1 - (3 / RADII) ** 2)) / 2
    cross_section = 5.9e-12 / np.sqrt(1000) / np.sqrt(2)
    assert albedo.at_noon(RADII) == pytest.approx(1e6 * radiance_over_g * cross_section * sky, rel=0.01)


def test_the_albedo_is_below_that_of_a_denser_gas_and_weakest_at_night():
    upper = np.array([1.79, 1.37, 1.18]) - 1  # Under the Sun, in the model of EXOSpy (G. Cucho-Padin).
    noon, dusk, midnight = (
        flight_glow()(RADII[:, None] * axis) for axis in unit_vectors([0], [0, 90, 180])[0]
    )
    assert (upper / 6 < noon).all() and (noon < upper).all()
    assert (noon > dusk).all() and (dusk > midnight).all() and (midnight > 0).all()
    assert 1.3 < flight_glow(2).at_noon(RADII)[1] / noon[1] < 2  # The line's core saturates.


def test_the_optical_depth_of_a_power_law():
    radius = np.geomspace(3, 25, 64)
    column = 3e4 * radius**-2 / 2 * 6.371e8
    assert optical_depth(radius, 3e4 * radius**-3, 700) == pytest.approx(
        5.9e-12 / 700**0.5 * column, rel=1e-3
    )
