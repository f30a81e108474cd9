"""Making one product, and gathering a day's products into a daily file."""

from dataclasses import dataclass
from pathlib import Path

from gcicorr.core.checksums import fingerprint
from gcicorr.core.errors import InputError
from gcicorr.core.frame import Frame, header_text
from gcicorr.core.verdict import Verdict
from gcicorr.engine import files
from gcicorr.engine.batch.outputs import Naming
from gcicorr.engine.batch.tasks.job import Job
from gcicorr.geometry.clock import stamp
from gcicorr.instrument import keywords
from gcicorr.io.atomic import drafted, transient_lock, writing_scratch_files
from gcicorr.io.fits.writer import write_fits
from gcicorr.io.netcdf.writer import write_daily


@dataclass(frozen=True)
class ProductTask:
    """Make one product, resuming from a checkpoint after one of the `kept` numbers of slots."""

    job: Job
    naming: Naming
    target: Path
    kept: frozenset[int]


@dataclass(frozen=True)
class DailyTask:
    """Gather finished images, by start time, into a daily file.

    If the file is ours its other images stay, but for those that are `gone` to another day or a new time.
    """

    parts: dict[str, Path]
    target: Path
    scratch: Path
    gone: frozenset[str]
    compress: bool


def product_fingerprint(made_from: str, *, compressed: bool) -> str:
    """Return the GCIHASH of an image that `Job.fingerprint` describes. That of a compressed one ends in z."""
    return f"{made_from[:-1]}z" if compressed else made_from


def make_product(task: ProductTask) -> Verdict | None:
    """Run the pipeline on one image and write it as FITS. Return its verdict, if it has one."""
    job = task.job
    start, frame = job.resume(task.kept)
    for count, (slot, frame) in enumerate(job.pipeline.walk(frame, job.library, start), start + 1):  # noqa: B020
        if slot.save_results:
            _publish(frame, task.naming.fits_path(job.source, slot.name), job, job.fingerprint(count))
    if frame.mask.all():
        raise InputError("no usable pixel is left: the steps masked them all, so no product was written")
    made_from = product_fingerprint(job.fingerprint(), compressed=task.naming.compress)
    if task.naming.is_netcdf(job.source):  # It waits for its daily file, and is compressed there.
        with writing_scratch_files():
            _publish(frame, task.target, job, made_from)
    else:
        _publish(frame, task.target, job, made_from, compress=task.naming.compress)
    if start:
        job.checkpoint(start).unlink(missing_ok=True)
    return files.stated_verdict(frame.meta)


def assemble_daily(task: DailyTask) -> None:
    """Write a daily file, one image at a time."""
    with transient_lock(task.target.parent, fingerprint(task.target.name)):
        images = {
            start: place for start, place in _kept_images(task.target).items() if start not in task.gone
        }
        images |= {start: (path, 0) for start, path in task.parts.items()}
        frames = (files.read(*images[start]) for start in sorted(images))
        with drafted(task.target, task.scratch) as draft:
            write_daily(
                map(_marked_compressed, frames) if task.compress else frames, draft, compress=task.compress
            )


def make_product_or_day(task: ProductTask | DailyTask) -> Verdict | None:
    """Do either kind of task, so that both can share one queue. Return what `make_product` does."""
    if isinstance(task, ProductTask):
        return make_product(task)
    assemble_daily(task)
    return None


def _marked_compressed(frame: Frame) -> Frame:
    """Keep an image that a daily file already had from passing for an exact one once it is compressed."""
    if made_from := frame.meta.get("GCIHASH"):
        frame.meta["GCIHASH"] = product_fingerprint(made_from, compressed=True)
    return frame


def _kept_images(path: Path) -> dict[str, tuple[Path, int]]:
    headers = (files.product_headers(path) if path.exists() else None) or ()
    return {stamp(keywords.start_time(header)): (path, index) for index, header in enumerate(headers)}


def _publish(frame: Frame, target: Path, job: Job, made_from: str, *, compress: bool = False) -> None:
    """Write in the scratch folder and then move, so that a kill leaves nothing beside the products."""
    stamps = {
        "GCIINPUT": header_text(job.source.path.name),
        "GCIHASH": (made_from, "Checksum of input and settings"),
    }
    frame.meta.update(stamps)
    with drafted(target, job.scratch) as draft:
        write_fits(frame, draft, compress=compress)
    for key in stamps:
        del frame.meta[key]
