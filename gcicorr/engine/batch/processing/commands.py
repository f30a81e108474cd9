"""Many inputs at once: ``process`` and ``run``."""

from collections.abc import Collection, Iterable, Sequence
from os import PathLike
from pathlib import Path

from gcicorr.caldb import DEFAULT_TOLERANCE
from gcicorr.engine.batch.processing.batch import Batch
from gcicorr.engine.batch.processing.options import Options
from gcicorr.engine.batch.tally import Progress, Tally
from gcicorr.engine.batch.workers import one_thread, start_workers
from gcicorr.engine.library import caldb_path
from gcicorr.engine.pipeline.pipeline import DEFAULT_PIPELINE, Pipeline
from gcicorr.instrument.observation import Selector

PathText = str | PathLike[str]


def process(
    inputs: PathText | Iterable[PathText],
    *,
    output_dir: PathText,
    caldb: PathText | None = None,
    pipeline: Pipeline | PathText = DEFAULT_PIPELINE,
    format: str | None = None,
    overwrite: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    data_version: str | None = None,
    compress: bool = False,
) -> Tally:
    """Do what ``gcicorr process`` does: update the database from the inputs, then write their L1C.

    A wrong configuration raises `ConfigError` before any work. With `jobs` above 1, call this under
    ``if __name__ == "__main__":``.

    Parameters
    ----------
    inputs
        Files, or folders of them.
    caldb
        The calibration database. The default is ``GCICORR_CALDB``. A pipeline that refines L1C needs none.
    format
        ``fits`` or ``netcdf``. The default is each input's.
    overwrite
        Make every product again, and replace files that gcicorr did not write.
    jobs, scheduler
        The number of local processes, or the address of a Dask scheduler.
    progress
        Called with the name of a stage, the tasks finished and their total.
    tolerance
        A product counts as current while the reference values that it uses have moved by no more than this
        fraction. With 0, any change redoes it.
    data_version
        The version in the names of netCDF products, such as ``"1.3"``. The default is the input's.
    compress
        Write products of about a tenth of the size, at an error far below the noise.

    Returns
    -------
    Tally
        The products with their verdicts, and the cause for each input that failed or was set aside.
    """
    paths = [Path(path).expanduser() for path in ([inputs] if isinstance(inputs, str | PathLike) else inputs)]
    options = Options(
        caldb_path(caldb),
        Path(output_dir).expanduser(),
        format=format,
        overwrite=overwrite,
        jobs=jobs,
        scheduler=scheduler,
        tolerance=tolerance,
        data_version=data_version,
        compress=compress,
    )
    loaded = pipeline if isinstance(pipeline, Pipeline) else Pipeline.load(pipeline)
    return run_batch(paths, loaded, options, calibrate=True, progress=progress)


def run_batch(
    inputs: Sequence[Path],
    pipeline: Pipeline,
    options: Options,
    *,
    calibrate: bool,
    progress: Progress | None = None,
    only: Collection[Selector] | None = None,
) -> Tally:
    """Run a pipeline on many inputs, after its calibrations if `calibrate` is set.

    `only` picks some of the inputs' images, by channel, filter and time. Returns what `process` does.
    """
    tally, naming = Tally(progress=progress), options.naming(pipeline)
    with start_workers(options.jobs, options.scheduler) as workers, one_thread():
        batch = Batch(inputs, pipeline, options, naming, workers, tally, only)
        if pipeline.is_single_calibration:
            batch.fit()
        elif calibrate:
            batch.process()
        else:
            batch.run()
    return tally
