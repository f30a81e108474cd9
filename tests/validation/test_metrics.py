from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gcicorr.core.errors import InputError
from gcicorr.core.frame import DQ, RADIANCE_UNIT, Frame
from gcicorr.simulate.truth import STAR_COLUMNS
from gcicorr.validation.metrics import MEANINGS, TARGETS, Truth, compare, missed

Y, X = np.indices((240, 240))
FLAT = np.ones(X.shape, np.float32)
RADIUS = np.hypot(X - 120, Y - 120) / 25
RIPPLE = 8 * np.sin(X * np.pi / 5) * (np.hypot(X - 60, Y - 180) < 15)
TRUTH = Truth(
    "NFI",
    "LyaN",
    datetime(2026, 1, 1, tzinfo=UTC),
    exosphere=100 * FLAT + RIPPLE,
    iph=20 * FLAT,
    oob=3 * FLAT,
    noise=5 * FLAT,
    ripple=RIPPLE,
    radius=RADIUS,
    field=X > 3,
    moon=np.hypot(X - 200, Y - 200) < 6,
    stars=np.array([(50, 50, 30), (190, 50, 8), (120, 40, 1), (120, 120, 99)], STAR_COLUMNS),
)


def product(error=0.0, **layers):
    frame = Frame(np.where(TRUTH.moon, np.nan, TRUTH.exosphere + error), unit=RADIANCE_UNIT, layers=layers)
    frame.sigma = TRUTH.noise
    return frame


def test_a_perfect_product_has_no_error():
    figures = compare(product(IPH=TRUTH.iph, OOB=TRUTH.oob), TRUTH)
    of_nfi = MEANINGS.keys() - {"outer_error", "outer_stated", "outer_sigmas"}
    assert figures == {**dict.fromkeys(of_nfi, 0), "coverage": 100}


@given(percent=st.floats(-20, 20))
def test_a_gain_error_is_the_bias_of_every_ring(percent):
    figures = compare(product(percent / 100 * TRUTH.exosphere), TRUTH)
    for name in ("bias", "inner_ring_bias", "outer_ring_bias"):
        assert figures[name] == pytest.approx(percent, abs=1e-6)


def test_the_worst_ring_is_reported_with_its_sign_and_the_disk_is_ignored():
    error = np.select([RADIUS < 1.07, RADIUS < 1.4, RADIUS < 1.7, RADIUS < 2], [50, 1, 2, -3])
    figures = compare(product(error), TRUTH)
    assert (figures["inner_ring_bias"], figures["outer_ring_bias"]) == pytest.approx((1, -3))


def test_the_outer_rings_of_wfi_are_measured_against_exosphere_plus_iph():
    truth = replace(TRUTH, channel="WFI", radius=6 * RADIUS)
    figures = compare(product(6.0, OOB=FLAT), truth)
    assert (figures["inner_ring_bias"], figures["outer_ring_bias"]) == pytest.approx((6, 5), abs=0.01)
    assert "oob_bias" not in figures


def test_honest_noise_has_a_ratio_of_1_and_covers_68_percent_despite_an_offset():
    figures = compare(product(np.random.default_rng(0).normal(4, 5, X.shape)), TRUTH)
    assert (figures["noise_ratio"], figures["scatter"]) == pytest.approx((1, 5), rel=0.01)
    assert figures["coverage"] == pytest.approx(68.3, abs=0.7)
    assert figures["stars_left"] == 0


def test_bins_are_at_the_photon_limit_for_white_noise_and_far_above_it_for_an_offset():
    noise = np.random.default_rng(1).normal(0, 5, X.shape)
    white, offset = compare(product(noise), TRUTH), compare(product(noise + 2), TRUTH)
    assert (white["inner_bins"], white["outer_bins"]) == pytest.approx((1, 1), abs=0.12)
    assert offset["outer_bins"] > 3 and offset["noise_ratio"] == pytest.approx(white["noise_ratio"])


def test_the_outer_error_is_measured_against_the_sky_and_against_sysadd():
    truth = replace(TRUTH, channel="WFI", radius=6 * RADIUS)
    frame = product(np.where(truth.radius > 15, -1.2, 9))
    assert "outer_sigmas" not in compare(frame, truth)
    frame.meta["SYSADD"] = 0.6
    figures = compare(frame, truth)
    found = [figures[f"outer_{name}"] for name in ("error", "stated", "sigmas")]
    assert found == pytest.approx([-1, 0.5, -2], rel=1e-3)


def test_a_figure_that_is_absent_misses_its_target_unless_the_scene_lacks_its_object():
    good = dict.fromkeys(TARGETS["flight"]["WFI"], 0.0) | {"coverage": 66}
    assert missed(good, "WFI", "flight") == {}
    del good["outer_sigmas"], good["moon_kept"]
    bad = missed(good | {"iph_bias": -0.9, "coverage": 60}, "WFI", "flight")
    assert bad == pytest.approx({"iph_bias": -0.9, "coverage": 60, "outer_sigmas": np.nan}, nan_ok=True)


def test_layers_are_measured_against_iph_and_lyman_alpha():
    figures = compare(product(IPH=1.1 * TRUTH.iph, OOB=TRUTH.oob + 1 + 2 * (-1) ** X), TRUTH)
    assert (figures["iph_bias"], figures["iph_scatter"]) == pytest.approx((10, 0), abs=1e-4)
    assert (figures["oob_bias"], figures["oob_scatter"]) == pytest.approx((1, 2), abs=0.05)


def test_a_damped_ripple_is_lost_unless_the_moon_hides_it():
    assert compare(product(-0.3 * RIPPLE), TRUTH)["ripple_loss"] == pytest.approx(30)
    assert "ripple_loss" not in compare(product(), replace(TRUTH, moon=np.hypot(X - 60, Y - 180) < 3))


@pytest.mark.parametrize(("radius", "residue"), [(3, 30), (15, -2)])
def test_a_core_or_an_oversubtracted_wing_counts_as_a_star_left(radius, residue):
    assert compare(product(residue * (np.hypot(X - 50, Y - 50) < radius)), TRUTH)["stars_left"] == 50


def test_only_flags_far_from_stars_are_false():
    frame = product()
    frame.flag(np.hypot(X - 120, Y - 40) < 29, DQ.STAR)
    assert compare(frame, TRUTH)["false_stars"] == 0
    frame.flag(FLAT > 0, DQ.STAR)
    assert compare(frame, TRUTH)["false_stars"] == 100


def test_masks_are_counted_on_the_moon_and_in_the_field():
    frame = product()
    frame.data[TRUTH.moon] = 1e9
    frame.mask = Y % 4 == 0
    figures = compare(frame, TRUTH)
    assert (figures["moon_kept"], figures["field_lost"], figures["bias"]) == pytest.approx((75, 25, 0), abs=2)


def test_an_empty_product_has_lost_the_field_and_gets_no_radiance_figures():
    figures = compare(product(np.nan), TRUTH)
    assert figures["field_lost"] == 100
    assert not {"bias", "inner_ring_bias", "noise_ratio"} & set(figures)


def test_a_product_of_another_size_is_refused():
    with pytest.raises(InputError, match=r"shape is \(100, 240\)"):
        compare(product()[:100], TRUTH)
