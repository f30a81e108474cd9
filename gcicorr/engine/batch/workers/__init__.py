"""Running tasks here, in local processes, or on a Dask cluster, with the same results."""

import logging
import multiprocessing

from gcicorr.engine.batch.workers.base import Outcome, Workers, attempt
from gcicorr.engine.batch.workers.cluster import Cluster
from gcicorr.engine.batch.workers.processes import Processes
from gcicorr.engine.batch.workers.threads import one_thread

__all__ = ["Outcome", "Workers", "attempt", "one_thread", "start_workers"]

log = logging.getLogger("gcicorr")


def start_workers(jobs: int, scheduler: str | None) -> Workers:
    """Return the workers that the user asked for, or this process alone where it can have no others."""
    this = multiprocessing.current_process()
    if scheduler:
        return Cluster(scheduler)
    if jobs <= 1:
        return Workers()
    if getattr(this, "_inheriting", False):
        # This is a new worker, importing a script that has no __main__ guard. Its parent will say so.
        raise SystemExit(1)
    if this.daemon:
        log.warning("a worker of a pool or a cluster may not start processes, so the work runs as one job")
        return Workers()
    try:
        return Processes(jobs)
    except (OSError, NotImplementedError) as error:
        log.warning("this system refuses worker processes (%s), so the work runs as one job", error)
        return Workers()
