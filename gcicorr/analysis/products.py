"""Many L1C images, as every command that combines them takes them.

Each exposure counts once, bad images are left out and named, and images that were made in different ways
are never mixed in silence.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from os import PathLike
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

from astropy.nddata import CCDData

from gcicorr.analysis.binned.measurement import assess, reasons_of
from gcicorr.analysis.images import Image, load, middle_time, rayleigh_per_unit
from gcicorr.analysis.outputs import is_result
from gcicorr.analysis.settings import Settings, SettingsGroups, origin_of, settings_of
from gcicorr.core.errors import InputError, InputWarning, warn
from gcicorr.core.frame import Frame, header_text
from gcicorr.core.verdict import Quality
from gcicorr.engine.batch.inputs import Source, gather
from gcicorr.engine.batch.tally import Progress, Tally, counted
from gcicorr.engine.batch.workers import Workers, start_workers
from gcicorr.engine.files import read
from gcicorr.instrument import keywords
from gcicorr.instrument.identity import group_by_exposure
from gcicorr.instrument.observation import Observation, if_stated
from gcicorr.io.netcdf.credit import Attributes, header_credit, merge_credit

T = TypeVar("T")
Inputs = Image | Iterable[Image]


@dataclass(frozen=True, slots=True)
class ImageInfo:
    """Which image a result comes from, and how far it can be trusted.

    Attributes
    ----------
    time, exposure
        The middle of the exposure, and its length in seconds.
    origin
        ``official``, ``refined`` or ``gcicorr``.
    quality, reasons
        The verdict, and why it is not good, or ``none``.
    spoiled
        Why the mission flagged the image, or ``no``.
    file, index
        Where it is. An image in memory has no file.
    settings
        A number, from 1, that is the same for the images of a camera that were made in the same way.
    """

    time: datetime
    exposure: float
    channel: str
    filter: str
    origin: str
    quality: Quality
    reasons: str
    spoiled: str
    file: str
    index: int
    settings: int = 1

    @property
    def camera(self) -> str:
        """The channel and the filter, as in ``WFI/LyaN``."""
        return f"{self.channel}/{self.filter}"

    @property
    def group(self) -> tuple[str, str, int]:
        """What the images that have the same shared errors have in common."""
        return self.channel, self.filter, self.settings


class Products:
    """The images of some inputs, in time order. Get it from `open_products`.

    Attributes
    ----------
    tally
        The inputs that failed.
    paths
        The files that hold the images.
    measured, left_out, credit
        Once `measure` has run: the number of images that it yielded, the reasons of each bad one that it
        did not, and the global attributes of their files.
    bad
        Those bad images.
    """

    def __init__(self, inputs: Inputs, workers: Workers, tally: Tally, *, include_bad: bool = False) -> None:
        listed = [inputs] if isinstance(inputs, CCDData | str | PathLike) else list(inputs)
        paths = [Path(item).expanduser() for item in listed if isinstance(item, str | PathLike)]
        frames = [load(item) for item in listed if not isinstance(item, str | PathLike)]
        sources = _readable(gather(paths, workers, tally, checksums=False, ignore=is_result), tally)
        self.tally, self.paths = tally, {source.path for source in sources}
        self.measured = 0
        self.left_out: dict[str, str] = {}
        self.bad: list[ImageInfo] = []
        self.credit: Attributes = {}
        images: list[Source | Frame] = [*sources, *_new_exposures(frames, sources)]
        self._images = sorted(images, key=_when)
        self._workers, self._include_bad = workers, include_bad

    def __len__(self) -> int:
        return len(self._images)

    @property
    def times(self) -> list[datetime]:
        """The middle of each image's exposure, as far as its header tells."""
        return [datetime.fromtimestamp(time, UTC) for time in map(_when, self._images) if time]

    def measure(self, function: Callable[[Frame], T]) -> Iterator[tuple[ImageInfo, T]]:
        """Yield ``function(frame)`` for each image, in time order. An image that fails goes to `tally`.

        `function` runs on the workers, so it must pickle. It may change the frame that it is given.
        """
        self.measured = 0
        groups, credits, official = SettingsGroups(), [], 0
        for task, result in self._in_order(function):
            info = result.info
            if info.quality == "bad" and not self._include_bad:
                self.left_out[str(task)] = info.reasons
                self.bad.append(info)
                self.tally.warn(task, f"left out as bad, since {info.reasons}; --include-bad keeps it")
            else:
                if result.credit not in credits:
                    credits.append(result.credit)
                    self.credit |= merge_credit([self.credit, result.credit])
                self.measured += 1
                official += info.origin == "official" and not result.has_budget
                number = groups.number(info.camera, result.settings, str(task))
                yield replace(info, settings=number), result.value
        groups.warn_if_mixed()
        if official:
            images = f"{counted(official, 'image')} of the mission's own"
            warn(
                InputWarning(
                    f"{images}: the systematic error is unknown; the pipeline l1c_refine measures it"
                )
            )

    @property
    def omissions(self) -> dict[str, dict[str, str]]:
        """The cause for each input that ``failed``, and each image ``left_out``, if there are any."""
        causes = {"failed": dict(self.tally.failed), "left_out": self.tally.set_aside | self.left_out}
        return {key: value for key, value in causes.items() if value}

    def check(self) -> None:
        """After `measure`: raise `InputError` if no image was measured, and warn if some were not."""
        check_inputs(self.measured, self.tally, self.left_out)

    def _in_order(self, function: Callable[[Frame], Any]) -> Iterator[tuple["_Task", "_Result"]]:
        tasks = [_Task(n, image, function, self._include_bad) for n, image in enumerate(self._images)]
        early: dict[int, _Result | None] = {}
        due, outcomes = 0, self._workers.map(_Task.run, tasks)
        for task, outcome in self.tally.track("Measuring images", outcomes, len(tasks)):
            early[task.number] = outcome.value if self.tally.accept(task, outcome) else None
            while due in early:  # Workers finish in any order.
                if result := early.pop(due):
                    yield tasks[due], result
                due += 1


@contextmanager
def open_products(
    inputs: Inputs,
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
    include_bad: bool = False,
) -> Iterator[Products]:
    """Yield the images of files, folders or frames, with the workers that will measure them."""
    with start_workers(jobs, scheduler) as workers:
        yield Products(inputs, workers, Tally(progress=progress), include_bad=include_bad)


def check_inputs(used: int, tally: Tally, left_out: Mapping[str, str]) -> None:
    """Raise `InputError` if no image was `used`. Warn if some failed, or were `left_out` as bad."""
    causes = [f"{name}: {cause}" for name, cause in tally.failed.items()]
    causes += [f"{name}: it is bad, since {reasons}" for name, reasons in left_out.items()]
    if not used:
        raise InputError(causes[0] if causes else "give at least one file, folder or image")
    if causes:
        warn(InputWarning(f"some inputs were left out ({len(causes)} in all): {causes[0]}"))


class _Result(NamedTuple):
    info: ImageInfo
    settings: Settings
    credit: Attributes
    has_budget: bool
    value: Any


@dataclass(frozen=True, eq=False)
class _Task(Generic[T]):
    """The work on one image. It runs on any worker."""

    number: int
    image: Source | Frame
    function: Callable[[Frame], T]
    include_bad: bool

    def run(self) -> _Result:
        image = self.image
        frame = read(image.path, image.index) if isinstance(image, Source) else image.copy()
        rayleigh_per_unit(frame)  # For its clear error, if the image is no radiance.
        header, (budget, verdict) = frame.meta, assess(frame)
        file, index = (image.path.name, image.index) if isinstance(image, Source) else ("", 0)
        info = ImageInfo(
            middle_time(frame),
            keywords.exposure(header),
            keywords.channel(header),
            _filter_name(frame),
            origin_of(header),
            verdict.quality,
            reasons_of(verdict),
            keywords.spoiled(header) or "no",
            file if file.isprintable() else header_text(file),
            index,
        )
        about = info, settings_of(header), header_credit(header), budget.size("additive") is not None
        return _Result(*about, self.function(frame) if self.include_bad or info.quality != "bad" else None)

    def __str__(self) -> str:
        return str(self.image) if isinstance(self.image, Source) else f"image {self.number} in time order"


def _readable(sources: Iterable[Source], tally: Tally) -> list[Source]:
    for source in (sources := list(sources)):
        if source.unreadable:
            tally.fail(source, str(source.problem))
    return [source for source in sources if not source.unreadable]


def _new_exposures(frames: list[Frame], sources: list[Source]) -> list[Frame]:
    """Return the frames, but for any whose exposure a file or an earlier frame holds."""
    observations = [each.observation for each in sources] + [if_stated(Observation.of, f) for f in frames]
    known = {number: each for number, each in enumerate(observations) if each}
    groups = group_by_exposure(known, known.__getitem__)
    copies = {number for group in groups for number in sorted(group)[1:] if number >= len(sources)}
    for number in sorted(copies):
        warn(InputWarning(f"the exposure {known[number].key} was given more than once; it counts once"))
    return [frame for number, frame in enumerate(frames, len(sources)) if number not in copies]


def _when(image: Source | Frame) -> float:
    """Return the time to sort an image by. One that has none fails when it is measured."""
    if isinstance(image, Source):
        time = image.observation.middle if image.observation else image.selector.time
    else:
        time = if_stated(middle_time, image)
    return time.timestamp() if time else 0.0


def _filter_name(frame: Frame) -> str:
    with suppress(InputError):
        return keywords.filter_name(frame.meta)
    return header_text(frame.meta.get("FILTER") or "unknown")
