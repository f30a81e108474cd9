"""Both pipelines, from L1B to L1C, against the truth of a simulated campaign that no setting was tried on."""

import numpy as np
import pytest

import gcicorr
from gcicorr import DQ
from gcicorr.cli import main
from gcicorr.simulate import PRESETS, write_campaign
from gcicorr.validation.metrics import Truth, compare, missed

CAMPAIGN = PRESETS["bright"].changed(
    seed=101,
    start="2027-09-15",
    days=12,
    roll=40,
    schedule={"wfi_every_hours": 36, "scored_pairs": 1},
    ripple={"width": 24, "amplitude": 0.15},
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    root = tmp_path_factory.mktemp("accuracy")
    write_campaign(CAMPAIGN, root)
    assert main(["caldb", "add", "--caldb", str(root / "cal"), str(root / "reference")]) == 0
    # Both methods share the database; each must find its own references there.
    for name in ("l1b_to_l1c", "l1b_to_l1c_published"):
        pipeline = gcicorr.Pipeline.load(name)
        if "published" in name:
            pipeline = pipeline.with_settings({"deblur": {"iterations": 12}})
        assert not gcicorr.process(
            root / "l1b", caldb=root / "cal", output_dir=root / name, pipeline=pipeline
        ).failed
    return root


def scored(folder, pipeline, channel):
    [path] = (folder / "truth").glob(f"gci_{channel}_*")
    return gcicorr.read(folder / pipeline / path.name.replace("truth", "l1c")), Truth.read(path)


@pytest.mark.parametrize("channel", ["nfi", "wfi"])
def test_the_default_method_meets_its_targets(folder, channel):
    figures = compare(*scored(folder, "l1b_to_l1c", channel))
    assert missed(figures, channel.upper(), "clean") == {}
    assert {"ripple_loss", "false_stars"} <= figures.keys() and figures["noise_ratio"] < 0.8
    assert figures["coverage"] == pytest.approx(68.3, abs=2)


@pytest.mark.parametrize("channel", ["nfi", "wfi"])
def test_the_published_method_meets_the_missions_radiance_requirements_and_takes_exosphere_for_iph(
    folder, channel
):
    figures = compare(*scored(folder, "l1b_to_l1c_published", channel))
    assert abs(figures["bias"]) < 30 and figures["scatter"] < 20
    assert channel == "wfi" or abs(figures["oob_bias"]) < 2
    assert figures["iph_bias"] > 10


def test_the_systematic_errors_cover_the_real_ones(folder):
    product, truth = scored(folder, "l1b_to_l1c", "nfi")
    good, limb = ~product.mask, (truth.radius > 1.078) & (truth.radius < 1.4)
    assert product.meta["IPHSEP"] and not product.has(DQ.IPH_EXTRAPOLATED).any()
    assert abs(np.mean(product.layers["IPH"][good] / truth.iph[good]) - 1) < 3 * product.meta["SYSIPH"] < 0.03
    assert (
        abs(product.layers["OOB"][limb].sum() / truth.oob[limb].sum() - 1) < 2 * product.meta["SYSOOB"] < 0.5
    )


def test_the_flags_say_what_was_done(folder):
    product, truth = scored(folder, "l1b_to_l1c", "nfi")
    assert product.mask[truth.radius < 0.99].all() and product.has(DQ.EARTH_DISK)[truth.radius < 0.99].all()
    assert product.has(DQ.OOB_CORRECTED)[(truth.radius > 1.01) & (truth.radius < 1.69)].all()
    assert not product.layers["OOB"][~product.has(DQ.OOB_CORRECTED)].any()
    np.testing.assert_array_equal(product.has(DQ.OUTSIDE_FIELD), ~truth.field)
    assert product.has(DQ.INTERPOLATED)[product.has(DQ.STAR)].all()


def test_a_pipeline_uses_its_own_calibrations_in_a_shared_database(folder):
    product, _ = scored(folder, "l1b_to_l1c", "nfi")
    again = gcicorr.Pipeline.load().call(folder / "l1b" / product.meta["GCIINPUT"], caldb=folder / "cal")
    np.testing.assert_allclose(again.data, product.data, rtol=1e-5)
