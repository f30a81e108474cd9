"""Where processes cannot start, or die, the rest of the work is still done."""

import multiprocessing
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from engine.kit import save

from gcicorr.engine.batch import workers
from gcicorr.engine.batch.workers import cluster, processes
from gcicorr.engine.batch.workers.parcel import Parcel
from gcicorr.io.stamps import assumed_place, assuming

UNGUARDED = """
import threading
from gcicorr.engine.batch.workers import start_workers

threading.Thread(target=threading.Event().wait, daemon=True).start()  # Workers are then spawned.
with start_workers(2, None) as pool:
    print(sorted(outcome.value for _, outcome in pool.map(abs, [-1, -2])))
"""


def absolute_values():
    with workers.start_workers(2, None) as pool:
        return sorted(outcome.value for _, outcome in pool.map(abs, [-1, -2]))


def test_a_worker_of_the_users_pool_does_the_work_itself(monkeypatch):
    monkeypatch.setitem(multiprocessing.current_process()._config, "daemon", True)
    assert absolute_values() == [1, 2]


def test_a_system_without_semaphores_gets_one_job(monkeypatch):
    def refuse(*_):
        raise OSError(38, "Function not implemented")

    monkeypatch.setattr(processes.futures, "ProcessPoolExecutor", refuse)
    assert absolute_values() == [1, 2]


def test_tasks_in_two_threads_of_a_worker_keep_their_own_time_stamps():
    def read_while_the_other_runs(place):
        with assuming(place):
            both.wait()
            seen = assumed_place()
            both.wait()
        return seen

    both = threading.Barrier(2, timeout=60)
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(read_while_the_other_runs, ["middle", "end"])) == ["middle", "end"]
    assert assumed_place() == "start"


def test_a_script_without_a_main_guard_works_once_and_is_told(tmp_path):
    script = save(tmp_path / "job.py", UNGUARDED)
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True)
    assert done.stdout == "[1, 2]\n"
    assert "__main__" in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize("held_at_once", [1, 3])
def test_a_cluster_fails_only_the_task_that_kills_workers(held_at_once):
    class Blaming(cluster.Cluster):
        """A worker with so many threads, whose death takes all that it is running."""

        def __init__(self):
            pass

        def _run(self, function, tasks):
            for start in range(0, len(tasks), held_at_once):
                held = tasks[start : start + held_at_once]
                yield from ((task, None if 0 in held else workers.attempt(function, task)) for task in held)

    outcomes = dict(Blaming().map(abs, [-1, 0, -2, -3]))
    assert {task: outcome.value for task, outcome in outcomes.items()} == {-1: 1, 0: None, -2: 2, -3: 3}
    assert "died twice" in outcomes[0].error


def test_a_task_that_was_begun_and_never_ended_is_not_begun_again():
    from distributed import Client, Event

    parcel = Parcel.of(abs, -1)
    loopback = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, n_workers=1, **loopback) as client:
        Event("gcicorr-lost").set()
        lost, new = client.gather(
            [client.submit(cluster._attempt_once, parcel, name) for name in ("lost", "new")]
        )
        assert (lost, new.value) == (None, 1)
        assert not Event("gcicorr-lost").is_set() and not Event("gcicorr-new").is_set()
