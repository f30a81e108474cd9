"""Movies, decoded again."""

import shutil
import subprocess

import imageio_ffmpeg
import numpy as np
import pytest
from PIL import Image, ImageSequence
from report.images import made_up

import gcicorr
from gcicorr import ConfigError, InputError, InputWarning
from gcicorr.cli import main
from gcicorr.report import write_movie


def decoded(path):
    """Return the frames as an array of (frames, rows, columns, RGB)."""
    if path.suffix == ".gif":
        with Image.open(path) as image:
            return np.array([np.array(frame.convert("RGB")) for frame in ImageSequence.Iterator(image)], int)
    about, *frames = imageio_ffmpeg.read_frames(str(path))
    return np.array([np.frombuffer(frame, np.uint8) for frame in frames], int).reshape(
        -1, *about["size"][::-1], 3
    )


@pytest.mark.parametrize("name", ["storm.mp4", "-a b:c%d.gif"])
def test_the_storm_is_red_in_its_frame_alone(storm_folder, tmp_path, name):
    frames = decoded(write_movie(storm_folder, tmp_path / name, view="over-quiet", size=128))
    red, _, blue = frames[:, 55:65, 60:70].mean(axis=(1, 2)).T
    assert (red - blue > 50).tolist() == [False, False, False, True, False]
    assert (np.delete(blue, 3) > 220).all()


def test_both_channels_are_side_by_side_and_a_bad_file_is_left_out(storm_folder, tmp_path):
    folder = shutil.copytree(storm_folder, tmp_path / "in")
    gcicorr.write(made_up(CHANNEL="WFI"), folder / "wide.fits")
    (folder / "cut.fits").write_bytes((folder / "wide.fits").read_bytes()[:9000])
    with pytest.warns(InputWarning, match="cut.fits"):
        both = decoded(write_movie(folder, tmp_path / "both.mp4", size=128))
    words = ["movie", str(folder), "--channel=wfi", "--size=128", f"--output-file={tmp_path / 'both.mp4'}"]
    assert main(words) == 1
    wide = decoded(tmp_path / "both.mp4")
    assert (len(both), len(wide)) == (5, 1)
    assert both.shape[2] == pytest.approx(2 * wide.shape[2], abs=2)


def test_each_exposure_is_shown_once_in_any_unit_and_a_bad_one_is_marked(awkward_folder, tmp_path):
    with pytest.warns(InputWarning, match="counts once"):
        path = write_movie(awkward_folder, tmp_path / "a.mp4", size=128)
    frames = decoded(path)
    middle, corner = frames[:, 50:70, 60:80].mean(axis=(1, 2)), frames[:, 18:26, 24:60]
    assert middle == pytest.approx(np.tile(middle[0], (3, 1)), abs=3)
    assert (np.median(corner[..., 0] - corner[..., 2], axis=(1, 2)) > 80).tolist() == [False, False, True]
    about = subprocess.run([imageio_ffmpeg.get_ffmpeg_exe(), "-i", path], capture_output=True, text=True)
    assert "yuv420p(tv, bt709, " in about.stderr


def test_wrong_settings_and_the_files_of_others_are_refused(storm_folder, tmp_path):
    (tmp_path / "mine.gif").write_text("mine")
    for options in ({"view": "raw"}, {"fps": 0}, {"size": 5}, {"reach": np.nan}, {"channel": "X"}, {}):
        with pytest.raises(ConfigError):
            write_movie(storm_folder, tmp_path / ("new.gif" if options else "mine.gif"), **options)
    with pytest.raises(ConfigError, match=r"must end in \.mp4 or \.gif"):
        write_movie(storm_folder, tmp_path / "new.avi")
    with pytest.raises(InputError, match="no readable L1C image of WFI"):
        write_movie(storm_folder, tmp_path / "new.gif", channel="WFI")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("mine.gif", "mine")]
