"""Pipelines as YAML."""

import pickle
from pathlib import Path

import pytest
from engine.kit import NFI, OFFSET, WFI, records, save
from hypothesis import given
from hypothesis import strategies as st

from gcicorr import ConfigError, InputWarning, Pipeline
from gcicorr.engine.pipeline.pipeline_file import MAX_NESTING

ORDER = "star_mask body_mask fill_holes cross_cal iph_subtract deblur oob_subtract radiance"
"""The paper's steps. The default pipeline has others among them."""
BASE = "extends: l1b_to_l1c\n"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_default_pipeline_has_the_papers_order_and_each_steps_own_defaults():
    steps = Pipeline.load("l1b-to-l1c").steps
    assert [name for name in steps if name in ORDER.split()] == ORDER.split()
    assert all(step == type(step)() for step in steps.values())


def test_extending_inserts_removes_replaces_and_moves():
    save("sub/offset.py", OFFSET)
    text = """
        extends: l1b_to_l1c_published
        steps:
          lift: {use: offset.py, before: star-mask, amount: 3}
          fill_holes: {remove: true}
          deblur: {use: deblur}
          cross_cal: {after: lift}
    """
    pipeline = Pipeline.load(save("sub/mine.yaml", text))
    assert (
        " ".join(pipeline.steps)
        == "lift cross_cal star_mask body_mask iph_subtract deblur oob_subtract radiance"
    )
    assert (pipeline.name, pipeline.steps["lift"].amount) == ("mine", 3)
    assert pipeline.steps["deblur"].name == "deblur"
    assert {slot.name: slot.input for slot in pipeline.calibration_slots}["iph_map"] == "body_mask"


def test_a_later_setting_wins_and_the_others_stay():
    save("parent.yaml", BASE + "steps: {star_mask: {threshold: 6, psf_width: 4, longest_trail: 1}}")
    child = Pipeline.load(
        save("child.yml", "extends: parent.yaml\nsteps: {star_mask: {threshold: 7, psf-width: 5}}")
    )
    step = child.with_settings({"star_mask": {"threshold": 8}}).steps["star_mask"]
    assert (step.threshold, step.psf_width, step.longest_trail) == (8, 5, 1)
    assert child.steps["star_mask"].threshold == 7


def test_a_slot_is_limited_by_channel_and_filter(desk):
    save("offset.py", OFFSET)
    pipeline = Pipeline.load(
        save("p.yaml", "steps: {offset: {use: offset.py, channels: nfi, filters: [LyaN, lyax]}}")
    )
    reasons = [records(pipeline.call(path))["offset"].reason for path in (NFI, WFI, "nfi/open_l1b.fits")]
    assert reasons == ["", "only for NFI, not WFI", "only for LyaN and LyaX, not Open"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BASE + "stesp: {}", "line 2: unknown key 'stesp'. Did you mean 'steps'"),
        ("\nextends: l1b_to_l1d", "line 2: .*Did you mean 'l1b_to_l1c'"),
        ("extends: gone.yaml", "line 1: gone.yaml: no such file"),
        ("extends: p.yaml", "line 1: 'p.yaml' extends this file in turn"),
        (BASE + "steps:\n  deblurr:\n", "line 3: .*Did you mean 'deblur'"),
        (BASE + "steps:\n  deblurr: {remove: true}", "line 3: .*no such slot. Did you mean 'deblur'"),
        (BASE + "steps:\n  star-mask:\n    treshold: 4", "line 4: .*Did you mean 'threshold'"),
        (BASE + "steps:\n  star_mask:\n\n    threshold: high", "line 5: star_mask.threshold = 'high'"),
        (BASE + "steps:\n  deblur:\n    skip: perhaps", "line 4: .*give true or false"),
        (BASE + "steps:\n  deblur: false", "line 3: slot deblur must be a mapping"),
        (BASE + "steps:\n  deblur:\n    channels: NIF", "line 4: .*Did you mean 'NFI'"),
        (BASE + "steps:\n  deblur:\n    use: iph_map", "line 4: .*there is no step 'iph_map'"),
        (BASE + "steps:\n  deblur:\n    after: radience", "line 4: .*Did you mean 'radiance'"),
        (BASE + "steps:\n  ../up: {use: deblur}", "line 3: .*a slot's name"),
        (BASE + "steps:\n  deblur:\n  deblur:", "line 4: 'deblur' was already given on line 3"),
        (BASE + "steps:\n  star_mask:\n  star-mask:", "line 4: 'star_mask' is given twice"),
        (BASE + "calibrations:\n  iph_map:\n    input: fill_hole", "line 4: .*Did you mean 'fill_holes'"),
        (BASE + "references:\n  pfs: a.fits", "line 3: .*Did you mean 'override_psf'"),
        (BASE + "only: nothing", "line 2: only: there is no slot"),
        ("steps: [deblur]", "line 1: steps must be a mapping"),
        ("steps:\n\tdeblur:", "line 2: not valid YAML"),
        ("format: 2\n" + BASE, "line 1: format 2 is not known"),
        ("", "needs 'steps' or 'extends'"),
        ("- deblur", "must be a mapping"),
    ],
)
def test_an_error_gives_the_file_and_the_line(text, message):
    Path("p.yaml").write_text(text)
    with pytest.raises(ConfigError, match=f"^p.yaml.*{message}"):
        Pipeline.load("p.yaml")


def test_a_tag_cannot_run_code():
    with pytest.raises(ConfigError, match="line 1: not valid YAML"):
        Pipeline.load(save("p.yaml", "steps: !!python/object/apply:os.mkdir [made]"))
    assert not Path("made").exists()


def test_aliases_cannot_blow_up():
    levels = [f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]" for n in range(1, 12)]
    with pytest.raises(ConfigError, match="past the limit"):
        Pipeline.load(save("p.yaml", "\n".join(["a0: &a0 x", *levels])))


def test_nesting_has_a_limit():
    save("1.yaml", "steps: {deblur: }")
    for depth in range(2, MAX_NESTING + 2):
        save(f"{depth}.yaml", f"extends: {depth - 1}.yaml")
    assert list(Pipeline.load(f"{MAX_NESTING}.yaml").steps) == ["deblur"]
    with pytest.raises(ConfigError, match=f"past the limit of {MAX_NESTING}"):
        Pipeline.load(f"{MAX_NESTING + 1}.yaml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_reads_the_same(encoding):
    Path("p.yaml").write_bytes(f"description: Café\r\n{BASE}".encode(encoding))
    assert Pipeline.load("p.yaml").description == "Café"


def test_a_guessed_code_page_is_announced():
    Path("p.yaml").write_bytes(f"description: Café\n{BASE}".encode("cp1252"))
    with pytest.warns(InputWarning, match="read as Windows-1252"):
        assert Pipeline.load("p.yaml").description == "Café"


def test_paths_are_relative_to_the_file_that_gives_them(tmp_path):
    save("a/parent.yaml", BASE + "references: {psf: psf.fits}")
    assert Pipeline.load(save("b/child.yaml", "extends: ../a/parent.yaml")).overrides == {
        "psf": str(tmp_path / "a/psf.fits")
    }


def test_a_file_cannot_hide_a_registered_pipeline():
    save("l1b_to_l1c", "steps: {deblur: }")
    assert "radiance" in Pipeline.load("l1b_to_l1c").steps


@given(
    threshold=st.floats(2.1, 1e30),
    skipped=st.sets(st.sampled_from(ORDER.split())),
    channels=st.sampled_from([[], ["WFI"], ["NFI", "WFI"]]),
)
def test_a_saved_or_pickled_pipeline_is_the_same_pipeline(tmp_path_factory, threshold, skipped, channels):
    changes = {name: {"skip": name in skipped, "channels": channels} for name in ORDER.split()}
    changes["star_mask"]["threshold"] = threshold
    pipeline = Pipeline.load("l1b_to_l1c_published").with_settings(changes, override_psf="psf.fits")
    pipeline.save(path := tmp_path_factory.getbasetemp() / "saved.cfg")
    assert Pipeline.load(path) == pipeline == pickle.loads(pickle.dumps(pipeline))
