"""A movie of L1C images, drawn one frame at a time and piped to the ffmpeg that imageio-ffmpeg ships."""

import os
import struct
import subprocess
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from itertools import groupby
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any, Literal

import numpy as np
from matplotlib import rc_context
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from gcicorr.analysis.outputs import check_signed_target
from gcicorr.core.errors import ConfigError, GcicorrError, InputError, InputWarning, did_you_mean, warn
from gcicorr.engine.batch.tally import Progress, Tally
from gcicorr.engine.batch.workers import attempt, start_workers
from gcicorr.instrument.names import CHANNELS
from gcicorr.instrument.observation import view_of
from gcicorr.io.atomic import atomic_path
from gcicorr.references.priors import PriorTable
from gcicorr.report import style
from gcicorr.report.ratios import RATIO_SIZE, excess, reliable_values
from gcicorr.report.recorded import find_solar_flux, named_catalog
from gcicorr.report.streams import Stream, as_day, spread, streams_of
from gcicorr.report.survey import Summary, Survey
from gcicorr.report.upright import Upright
from gcicorr.report.wording import plain_name

File = str | os.PathLike[str]

_VIEWS = {"radiance": "radiance", "over-mean": "mean", "over-quiet": "quiet"}
_SIGNATURE = b"A movie by gcicorr"
_ENCODERS = {
    # yuv420p is the only pixel format that every player takes.
    # Players guess a colour matrix from the picture's size, so we convert by BT.709 and say so.
    ".mp4": "-vf scale=out_color_matrix=bt709:out_range=tv,"
    "setparams=range=tv:color_primaries=bt709:color_trc=bt709:colorspace=bt709 "
    "-c:v libx264 -pix_fmt yuv420p -crf 20 -preset veryfast -movflags +faststart",
    # A palette for each frame, since one for all would make ffmpeg hold every frame in memory.
    ".gif": "-lavfi split[a][b];[a]palettegen=stats_mode=single[p];[b][p]paletteuse=new=1:dither=none",
}
"""ffmpeg's options for each kind of file."""

_SAMPLES = 12
"""The images of each channel that set its colour scale."""

_SIZES = (128, 2048)
_MARK_COLOURS = ("none", "#9a6200", "#d0231a")
"""The ground of the words on an image, for each value of `Summary.doubt`."""


def write_movie(
    inputs: File | Iterable[File],
    output: File = "movie.mp4",
    *,
    view: Literal["radiance", "over-mean", "over-quiet"] = "radiance",
    channel: str | None = None,
    quiet_day: date | str | None = None,
    solar_flux: Any = None,
    caldb: File | None = None,
    reach: float | None = None,
    fps: float = 10,
    size: int = 512,
    overwrite: bool = False,
    jobs: int = 1,
    progress: Progress | None = None,
) -> Path:
    """Write a movie of L1C images in time order, with dusk to the right and north up, and return its path.

    Each exposure is shown once, and a flawed one is marked. One that cannot be read is left
    out, with a warning. The colour scale is the same throughout.

    Parameters
    ----------
    inputs
        Files or folders: ours, refined or official.
    output
        A ``.mp4`` or ``.gif`` file.
    view
        The radiance, or its excess over the image's radial mean or over a quiet day.
    channel
        ``NFI`` or ``WFI``. By default both are shown side by side, each with its latest image.
    quiet_day, solar_flux, caldb, jobs, progress
        As in `write_report`.
    reach
        The Earth radii from the middle to each side. By default the whole field is shown.
    fps, size
        The images a second, and the pixels on a side of each.
    overwrite
        Whether to replace a file that is not an earlier movie.
    """
    tally = Tally(progress=progress)
    movie = Movie(view, channel, quiet_day, solar_flux, caldb, reach, fps, size, overwrite, jobs)
    path = movie.write([inputs] if isinstance(inputs, str | os.PathLike) else inputs, output, tally)
    if left_out := tally.failed | tally.set_aside:
        name, cause = next(iter(left_out.items()))
        warn(InputWarning(f"left out of the movie ({len(left_out)} in all): {name}: {cause}"))
    return path


@dataclass(frozen=True)
class Movie:
    """The settings of `write_movie`."""

    view: str
    channel: str | None
    quiet_day: date | str | None
    solar_flux: Any
    caldb: File | None
    reach: float | None
    fps: float
    size: int
    overwrite: bool
    jobs: int

    def write(self, inputs: Iterable[File], output: File, tally: Tally) -> Path:
        """Write the movie, and return its path. The images that fail are noted in `tally`."""
        target, key, day = Path(output).expanduser(), self._checked_view(), as_day(self.quiet_day)
        if target.suffix.lower() not in _ENCODERS:
            raise ConfigError(f"{target}: a movie's name must end in {' or '.join(_ENCODERS)}")
        check_signed_target(target, _SIGNATURE, "movie", overwrite=self.overwrite)
        ffmpeg, flux = _find_ffmpeg(), find_solar_flux(self.solar_flux, named_catalog(self.caldb))
        with start_workers(self.jobs, None) as workers:
            # A movie shows no errors, so no prior changes it.
            paths = [Path(path).expanduser() for path in inputs]
            survey = Survey.of(paths, workers, tally, PriorTable(), rings=False)
        wanted = CHANNELS if self.channel is None else (self.channel.upper(),)
        if not (frames := [frame for frame in survey.frames if frame.observation.channel in wanted]):
            raise InputError(f"the inputs hold no readable L1C image of {' or '.join(wanted)}")
        panels = [_Panel(stream, key, self.reach, self.size) for stream in streams_of(frames, flux, day)]
        screen = _Screen(panels, self.size, simulated=any(frame.simulated for frame in frames))
        target.parent.mkdir(parents=True, exist_ok=True)
        with atomic_path(target) as partial:
            _encode(ffmpeg, screen.play(tally), screen.shape, self.fps, partial, target.suffix.lower())
        return target

    def _checked_view(self) -> str:
        if (view := self.view.lower().replace("_", "-")) not in _VIEWS:
            raise ConfigError(f"there is no view '{self.view}'. {did_you_mean(view, _VIEWS)}")
        if self.channel is not None and self.channel.upper() not in CHANNELS:
            raise ConfigError(f"there is no channel '{self.channel}'. {did_you_mean(self.channel, CHANNELS)}")
        limits = {"fps": (0.1, 50), "size": _SIZES, "reach": (1, 100)}
        for name, (low, high) in limits.items():
            if (value := getattr(self, name)) is not None and not low <= value <= high:
                raise ConfigError(f"{name} must be from {low} to {high}, not {value}")
        return _VIEWS[view]


class _Panel:
    """One stream's part of the screen."""

    def __init__(self, stream: Stream, key: str, reach: float | None, size: int) -> None:
        self.stream, self.key, self.reach = stream, key, reach or stream.reach
        self.size = min(
            size, max(frame.pixels for frame in stream.frames), size if key == "radiance" else RATIO_SIZE
        )
        self.quiet = stream.quiet_image(self.reach, self.size) if key == "quiet" else None
        samples = (attempt(self.values, n).value for n in spread(stream.trusted, _SAMPLES))
        limits = [style.value_range(key, values) for values in samples if values is not None]
        self.scale = style.scale_for(key, np.ravel(limits))

    @property
    def label(self) -> str:
        """What the colours mean."""
        flux = ", over the solar flux" if self.stream.has_flux else ""
        changes = {
            "mean": "Over the radial mean (%)",
            "quiet": f"Change from {self.stream.quiet_day}{flux} (%)",
        }
        return changes.get(self.key, "Radiance (R)")

    def values(self, index: int) -> np.ndarray:
        """Return one of the stream's images, (size, size), in Rayleigh or in percent."""
        frame = self.stream.frames[index].place.read()
        grid = Upright(view_of(frame), self.reach, self.size)
        if self.key == "radiance":  # Noise below zero is dark, not missing.
            return np.maximum(grid.values(frame.data), np.finfo(np.float32).tiny)
        quiet = None if self.quiet is None else self.quiet * self.stream.sunlight(index)
        return excess(grid.values(reliable_values(frame)), grid, self.stream.channel, quiet)


class _Screen:
    """A figure whose axes and colour bars are drawn once, and whose images are drawn for each frame."""

    def __init__(self, panels: Sequence[_Panel], size: int, *, simulated: bool) -> None:
        # The layout is in inches, with 4 for an image. H.264 needs an even number of pixels each way.
        dpi, column, height = size / 4, 5.8, 5.2
        self.shape = (2 * round(height * dpi / 2), 2 * round(column * len(panels) * dpi / 2))
        self.panels, self.images, self.marks = panels, [], []
        with rc_context(style.DARK):
            self.canvas = FigureCanvasAgg(Figure((np.array(self.shape[::-1]) + 0.01) / dpi, dpi))
            figure, width = self.canvas.figure, column * len(panels)
            for number, panel in enumerate(panels):
                ax = figure.add_axes(((number * column + 0.7) / width, 0.65 / height, 4 / width, 4 / height))
                look = {
                    "cmap": style.COLOURS[panel.scale.colours],
                    "norm": panel.scale.norm(),
                    "animated": True,
                }
                self.images.append(style.show_upright(ax, np.full((1, 1), np.nan), panel.reach, **look))
                style.add_colorbar(ax, self.images[-1], panel.label)
                ax.set_title(" ").set_animated(True)
                self.marks.append(
                    ax.annotate(
                        "",
                        (0.02, 0.98),
                        xycoords="axes fraction",
                        va="top",
                        color="white",
                        weight="bold",
                        animated=True,
                    )
                )
            if simulated:
                figure.text(0.1 / width, 0.1 / height, "Simulated data", color="#ffc56e", weight="bold")
            self.canvas.draw()
        self.background = self.canvas.copy_from_bbox(figure.bbox)

    def play(self, tally: Tally) -> Iterator[bytes]:
        """Yield the screen as RGBA after each image. Those that begin in the same minute come together."""
        events = sorted(
            (frame.observation.start.replace(second=0, microsecond=0), index, number)
            for number, panel in enumerate(self.panels)
            for index, frame in enumerate(panel.stream.frames)
        )
        for _, group in groupby(tally.track("Drawing images", events, len(events)), lambda event: event[0]):
            changed: set[int] = set()
            for _, index, number in group:
                if number in changed:
                    yield self._draw()
                    changed.clear()
                if self._update(number, index, tally):
                    changed.add(number)
            if changed:
                yield self._draw()

    def _update(self, number: int, index: int, tally: Tally) -> bool:
        panel, image = self.panels[number], self.images[number]
        frame, outcome = panel.stream.frames[index], attempt(panel.values, index)
        if tally.accept(frame.place.name, outcome):
            image.set_data(outcome.value)
            image.axes.title.set_text(f"{panel.stream.name}  {frame.observation.start:%Y-%m-%d %H:%M} UTC")
            self.marks[number].set(text=_caution(frame), backgroundcolor=_MARK_COLOURS[frame.doubt()])
        return outcome.error is None

    def _draw(self) -> bytes:
        self.canvas.restore_region(self.background)
        for image, mark in zip(self.images, self.marks, strict=True):
            for artist in (image, image.axes.title, mark):
                image.axes.draw_artist(artist)
        return bytes(self.canvas.buffer_rgba())


def _caution(frame: Summary) -> str:
    """Return what a viewer should know of an image, in a few words."""
    if frame.flaws:
        return f"{frame.verdict.quality.capitalize()}: {plain_name(frame.flaws[0].name).lower()}"
    return "Made with other settings" * frame.is_odd


def _find_ffmpeg() -> str:
    import imageio_ffmpeg

    try:
        return imageio_ffmpeg.get_ffmpeg_exe()
    except RuntimeError as error:
        raise ConfigError("imageio-ffmpeg has no ffmpeg for this machine; put one on the PATH") from error


def _encode(
    ffmpeg: str, frames: Iterable[bytes], shape: tuple[int, int], fps: float, path: Path, kind: str
) -> None:
    """Write RGBA frames to a file, and sign it."""
    source = f"-f rawvideo -pix_fmt rgba -s {shape[1]}x{shape[0]} -r {fps} -i -"
    options = f"-v error -y {source} {_ENCODERS[kind]} -f {kind[1:]}"
    command = [ffmpeg, *options.split(), f"file:{path.absolute()}"]
    with TemporaryFile() as log:
        process = subprocess.Popen(command, stdin=subprocess.PIPE, stderr=log)
        assert process.stdin is not None
        try:
            with suppress(BrokenPipeError), process.stdin:
                process.stdin.writelines(frames)
        finally:
            status = process.wait()
        if status:
            log.seek(0)
            cause = " ".join(log.read().decode(errors="replace").splitlines()[-2:])
            raise GcicorrError(f"ffmpeg could not write the movie: {cause or f'exit status {status}'}")
    with path.open("r+b") as file:
        # Players pass over a GIF's comment, which goes before its last byte, and an MP4's "free" box.
        if kind == ".gif":
            file.seek(-1, os.SEEK_END)
            file.write(b"\x21\xfe" + bytes([len(_SIGNATURE)]) + _SIGNATURE + b"\x00\x3b")
        else:
            file.seek(0, os.SEEK_END)
            file.write(struct.pack(">I4s", 8 + len(_SIGNATURE), b"free") + _SIGNATURE)
