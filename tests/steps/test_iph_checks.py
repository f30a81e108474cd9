"""What iph_subtract says of simulated images with flaws, and what it does to real structure."""

import numpy as np
import pytest

import gcicorr
from gcicorr import Observation, References, Step
from gcicorr.algorithms.iph.sky_image import SkyImage
from gcicorr.analysis import polar_bins
from gcicorr.instrument.observation import view_of
from gcicorr.references.iph_map import IphMap
from gcicorr.steps import CrossCalStep, FlatFieldStep, IphMapFit, IphSubtractStep, PublishedIphMapFit

pytestmark = pytest.mark.filterwarnings("ignore::gcicorr.InputWarning")

COARSE_IS_FINE = {"iph.max_pixel": 0.75}
"""The small campaign's pixels alone would make every WFI frame 'caution', and hide what the checks find."""


@pytest.fixture(scope="module")
def prepared(campaign, processed):
    """By name, frames as they reach iph_subtract."""
    pipeline, names = gcicorr.Pipeline.load(), {}
    slots = list(pipeline.steps)
    later = {slot: {"skip": True} for slot in slots[slots.index("iph_subtract") :]}
    for truth in (campaign / "truth").iterdir():
        names[truth.name[4:7].upper()] = campaign / "l1b" / truth.name.replace("_truth", "_l1b")
    wide = sorted((campaign / "l1b").glob("gci_wfi_*"))
    names["off nadir"] = next(path for path in wide if not Observation.of(gcicorr.read(path)).nadir)
    return {name: pipeline.call(path, caldb=processed / "cal", steps=later) for name, path in names.items()}


@pytest.fixture(scope="module")
def subtract(prepared, processed):
    """Subtract IPH from a frame, after adding `light(data, across, up)`, with the last two in Earth radii."""

    def run(name, light=lambda data, across, up: 0):
        frame = prepared[name].copy()
        view = view_of(frame)
        place = view.radius * np.exp(1j * view.azimuth)
        frame.data += np.float32(light(frame.data, place.real, place.imag))
        return IphSubtractStep.call(frame, caldb=processed / "cal", override_priors=COARSE_IS_FINE)

    return run


def sky(data):
    return np.nanquantile(data, 0.2)


def blob(across, up, centre, width):
    return np.exp(-((across - centre[0]) ** 2 + (up - centre[1]) ** 2) / (2 * width**2))


@pytest.mark.parametrize("name", ["WFI", "NFI", "off nadir"])
def test_a_sound_image_has_no_finding_and_has_shared_and_own_errors(subtract, name):
    result = subtract(name)
    assert not [finding for finding in result.verdict.findings if finding.owner == "iph_subtract"]
    assert {term.shared for term in result.budget.of_kind("additive") if term.size > 0} == {True, False}


@pytest.mark.parametrize("name", ["WFI", "NFI"])
@pytest.mark.parametrize("factor", [60, 2, 1 / 3, 1e-3])
def test_a_wrong_exposure_time_is_bad(subtract, name, factor):
    verdict = subtract(name, lambda data, *_: (factor - 1) * data).verdict
    assert verdict.quality == verdict.get("wrong_brightness").quality == "bad"


@pytest.mark.parametrize("name", ["WFI", "NFI"])
def test_a_closed_shutter_is_bad_even_at_the_level_of_the_sky(subtract, name):
    noise = np.random.default_rng(0).normal
    result = subtract(name, lambda data, *_: sky(data) * noise(1, 0.02, data.shape) - data)
    assert result.verdict.get("no_exosphere").quality == "bad"


@pytest.mark.parametrize("name", ["WFI", "NFI"])
@pytest.mark.parametrize("excess", [0.07, -0.07])
def test_a_wrong_gain_is_measured_and_widens_the_error(subtract, name, excess):
    result = subtract(name, lambda data, *_: excess * data)
    assert result.verdict.get("wrong_brightness").size == pytest.approx(100 * excess, abs=2)
    assert result.verdict.quality == "caution"
    assert result.budget.get("gain").size == pytest.approx(abs(excess), abs=0.02)


@pytest.mark.parametrize(
    ("name", "finding", "light"),
    [
        ("WFI", "stray_light", lambda data, across, up: 0.04 * data * across / 35),
        ("WFI", "unexplained_structure", lambda data, *place: 0.3 * sky(data) * blob(*place, (14, 7), 2)),
        ("WFI", "unlike_neighbours", lambda data, across, up: -0.08 * data * (across > 0) * (up > 0)),
        ("NFI", "unlike_neighbours", lambda data, *place: 0.15 * data * blob(*place, (4.5, 2), 1.2)),
        ("off nadir", "sky_slope", lambda data, *_: 0.1 * data * np.linspace(-1, 1, len(data))),
        ("off nadir", "stray_light", lambda data, *_: 0.2 * data * np.linspace(-1, 1, len(data)) ** 2),
    ],
)
def test_other_flaws_are_found(subtract, name, finding, light):
    found = {each.name: each.quality for each in subtract(name, light).verdict.findings}
    assert found.get(finding) == "caution", found


@pytest.mark.parametrize(
    "light",
    [
        lambda data, x, y: (
            0.25 * (data - 0.8 * sky(data)) * np.hypot(x, y) ** 4 / (np.hypot(x, y) ** 4 + 12**4)
        ),
        lambda data, x, y: 0.05 * sky(data) * np.exp(-((x / 4) ** 2)) * (y > 8),
        lambda data, x, y: 0.1 * (data - 0.8 * sky(data)) * np.maximum(x / np.hypot(x, y), 0) ** 2,
    ],
    ids=["swelling", "tail", "one side"],
)
def test_real_light_stays_in_the_image(subtract, prepared, light):
    quiet, bright = subtract("WFI"), subtract("WFI", light)
    taken = (bright.layers["IPH"] - quiet.layers["IPH"])[~quiet.mask].mean()
    ring = ~quiet.mask & (np.abs(view_of(quiet).radius - 25) < 5)
    added = (bright.data + bright.layers["IPH"] - prepared["WFI"].data)[ring].mean()
    assert abs(taken) < min(0.25 * added, bright.meta["SYSADD"])


def test_without_the_step_the_error_is_unknown(campaign, processed):
    [truth] = (campaign / "truth").glob("gci_wfi_*")
    path = campaign / "l1b" / truth.name.replace("_truth", "_l1b")
    left_in = gcicorr.Pipeline.load().call(
        path, caldb=processed / "cal", steps={"iph_subtract": {"skip": True}}
    )
    assert left_in.verdict.quality != "good" and np.isnan(polar_bins(left_in, [20, 30], 1)["systematic"][0])


def test_another_step_in_the_flat_fields_slot_gives_the_same_iph(campaign, processed):
    iph = IphMap.read(next((processed / "cal" / "references" / "iph_map").iterdir()))
    iph.models[0].flat[2] = -0.02
    frame = gcicorr.read(next((campaign / "l1b").glob("gci_wfi_*")))
    flat = FlatFieldStep.call(frame, override_iph_map=iph)

    class OwnFlat(Step):
        """Divide by a flat field, and record nothing."""

        name = "own_flat"
        correction = "flat_field"

        def process(self, ccd, refs):
            ccd.data[:], ccd.sigma = flat.data, flat.sigma
            return ccd

    ours, theirs = (
        IphSubtractStep.call(each, caldb=processed / "cal", override_iph_map=iph).layers["IPH"]
        for each in (CrossCalStep.call(own, caldb=processed / "cal") for own in (flat, OwnFlat.call(frame)))
    )
    np.testing.assert_allclose(theirs, ours, rtol=2e-4)


def test_coarse_pixels_are_named(prepared, processed):
    found = IphSubtractStep.call(prepared["WFI"], caldb=processed / "cal").verdict.get("coarse_sky_pixels")
    assert found.quality == "caution" and found.size == pytest.approx(0.5, abs=0.05)


def test_the_light_that_the_psf_scatters_outwards_is_found_from_the_image(prepared):
    from scipy.signal import fftconvolve

    view = view_of(prepared["WFI"])
    sharp = (100 + 1e5 / (1 + (view.radius / 3) ** 2) ** 1.25).astype(np.float32)
    kernel = (1 + np.hypot(*np.ogrid[-12:13, -12:13]) ** 2) ** -1.5
    kernel /= kernel.sum()
    blurred = 100 + fftconvolve(sharp - 100, kernel, "same").astype(np.float32)
    image = SkyImage(blurred, np.ones_like(sharp), np.zeros(sharp.shape, bool), view, 1.0, psf=kernel)
    ring = (view.radius > 10) & (view.radius < 14)
    true = (blurred - sharp)[ring].mean()
    assert true > 0.02 * sharp[ring].mean()
    assert image.scattered_light(view.radius[ring]).mean() == pytest.approx(true, rel=0.1)


def test_the_patterns_sectors_are_those_of_the_view(prepared):
    view = view_of(prepared["NFI"])
    data = (1 + 0.1 * (np.abs(view.azimuth - np.pi * 3 / 8) < np.pi / 8)).astype(np.float32)
    pattern, _ = SkyImage(data, np.ones_like(data), np.zeros(data.shape, bool), view, 1.0).pattern
    np.testing.assert_allclose(pattern[0], 0.1 * (np.arange(8) == 1), atol=0.005)


@pytest.mark.parametrize("name", ["WFI", "NFI"])
def test_half_an_image_is_not_taken_for_a_closed_shutter_or_a_wrong_scale(prepared, processed, name):
    half = prepared[name].copy()
    lost = np.indices(half.shape)[0] >= view_of(half).earth_pixel[1] - 1
    half.data[lost], half.mask = np.nan, half.mask | lost
    findings = IphSubtractStep.call(
        half, caldb=processed / "cal", override_priors=COARSE_IS_FINE
    ).verdict.findings
    assert not [finding for finding in findings if finding.owner == "iph_subtract"]


def test_a_gap_in_a_lopsided_exosphere_does_not_change_its_pattern(prepared):
    view = view_of(prepared["NFI"])
    data, gap = 1 + 0.1 * np.sin(view.azimuth), (view.azimuth > 0) & (view.azimuth < 0.28)
    whole, cut = (SkyImage(data, data, each, view, 1.0).pattern[0][0] for each in (gap & False, gap))
    np.testing.assert_allclose(cut, whole, atol=0.003)


@pytest.mark.parametrize("calibration", [IphMapFit(), PublishedIphMapFit()])
def test_ratio_takes_its_exposure_by_either_released_name(prepared, calibration):
    exposure, refs = Observation.of(prepared["WFI"]), References({}, {})
    assert calibration.ratio(seen=exposure, refs=refs).value == 1
    assert calibration.ratio(frame=exposure, refs=refs) == calibration.ratio(exposure, refs)
