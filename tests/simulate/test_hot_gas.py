"""The moving sky has the physics of interplanetary hydrogen."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from gcicorr.geometry.frames import from_ecliptic, to_ecliptic
from gcicorr.simulate import PRESETS, Exposure, Simulator, hot_gas

STEADY_SUN = {"solar_rotation": 0, "solar_wiggle": 0, "solar_irregularity": 0}
MARCH, JUNE, SEPTEMBER, DECEMBER = 168, 257, 0, 76  # Earth's heliocentric longitude


def test_ionisation_leaves_a_cavity_that_is_deepest_downwind():
    radii = np.array([0.5, 1, 3, 10, 30, 200])[:, None]
    upwind, downwind = (hot_gas.density(sign * radii * hot_gas.UPWIND) for sign in (1, -1))
    assert (np.diff(upwind) > 0).all() and (downwind < upwind).all()
    assert upwind[0] < 0.01 and 0.9 < upwind[-1] < 1


def test_a_cold_gas_has_the_cavity_of_the_analytic_solution(monkeypatch):
    monkeypatch.setattr(hot_gas, "_THERMAL_KM_S", 0.01)
    monkeypatch.setattr(hot_gas, "_density_table", hot_gas._density_table.__wrapped__)
    sideways = from_ecliptic(252.5 - 90, 0)
    cavity = hot_gas._IONISATION_PER_S * hot_gas.AU_KM / hot_gas._FLOW_KM_S
    found = hot_gas.density(8 * np.array([hot_gas.UPWIND, sideways]))
    assert found == pytest.approx(np.exp(-cavity / 8 * np.array([1, np.pi / 2])), rel=1e-3)


@pytest.mark.parametrize(("longitude", "fraction"), [(MARCH, 0.59), (JUNE, 0.65), (DECEMBER, 0.36)])
def test_the_singly_scattered_fraction_follows_the_seasons(longitude, fraction):
    earth = from_ecliptic(longitude, 0)
    single, multiple = hot_gas.glow(earth, earth[None])
    assert single / (single + multiple) == pytest.approx(fraction, abs=0.03)


@pytest.mark.parametrize("longitude", [MARCH, JUNE, SEPTEMBER, DECEMBER])
def test_the_sky_ahead_of_earth_answers_late_and_the_sky_behind_it_early(longitude):
    earth, directions = from_ecliptic(longitude, 0), from_ecliptic(longitude + np.array([28, 0, -28]), 0)
    delays = hot_gas.glow(earth, directions, lambda days: days)[0] / hot_gas.glow(earth, directions)[0]
    assert delays == pytest.approx([1.75, 0, -1.75], abs=0.2)


@pytest.mark.parametrize(
    ("month", "day", "longitude", "percent"),
    [(3, 8, MARCH, 0.22), (6, 8, JUNE, 0), (9, 23, SEPTEMBER, -0.24)],
)
def test_a_fixed_direction_changes_through_the_year(month, day, longitude, percent):
    world, time = (
        Simulator(PRESETS["tiny_flight"].changed(sky=STEADY_SUN)),
        datetime(2026, month, day, tzinfo=UTC),
    )
    today, tomorrow = (world.iph(longitude, 0, time + timedelta(days=days)) for days in (0, 1))
    assert 100 * (tomorrow / today - 1) == pytest.approx(percent, abs=0.04)


@pytest.mark.parametrize(("damping", "response"), [(0, 1), (1, 0.67)])
def test_only_singly_scattered_light_follows_the_rotation(damping, response):
    time, sky = datetime(2026, 6, 8, 12, tzinfo=UTC), STEADY_SUN | {"iph_damping": damping}
    steady, turning = (
        Simulator(PRESETS["tiny_flight"].changed(sky=sky | {"solar_rotation": size})) for size in (0, 0.2)
    )
    sun = turning.solar_flux(time) / steady.solar_flux(time) - 1
    glow = turning.iph(JUNE, 0, time) / steady.iph(JUNE, 0, time) - 1
    assert abs(sun) > 0.01 and glow / sun == pytest.approx(response, abs=0.02)


def test_an_image_holds_the_sky_that_the_simulator_states():
    world = Simulator(PRESETS["tiny_flight"].changed(flaws={"pointing_pixels": (0, 0)}))
    scene = world.scene(Exposure("WFI", "LyaN", world.campaign.start, 600, (200, 10)))
    lon, lat = to_ecliptic(scene.pointing.direction(100, 20))
    assert scene.truth.iph[20, 100] == pytest.approx(world.iph(lon, lat, scene.exposure.middle), rel=1e-3)
