"""Local processes and a real Dask cluster on the loopback interface give the products of one process."""

import json
import os
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from engine.kit import OFFSET, PROCESS, WFI, contents, names, save

import gcicorr
from gcicorr.engine.batch.workers import cluster, parcel, processes

# The first process to reach deblur kills itself. Each notes how many threads its libraries may use.
DIE_ONCE = """
import os, pathlib, signal
from threadpoolctl import threadpool_info
from gcicorr import hookimpl

HERE = pathlib.Path(__file__).parent

@hookimpl
def gcicorr_before_step(step):
    (HERE / f"threads-{max(pool['num_threads'] for pool in threadpool_info())}").touch()
    if step.name == "deblur":
        try:
            (HERE / "died").mkdir()
        except FileExistsError:
            return
        os.kill(os.getpid(), signal.SIGKILL)
"""


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    """The address of a scheduler with two workers, whose working directory is not the command's."""
    folder = tmp_path_factory.mktemp("cluster")
    file = folder / "scheduler.json"
    common = (
        "--host=127.0.0.1",
        "--no-dashboard",
        "--dashboard-address=127.0.0.1:0",
        f"--scheduler-file={file}",
    )
    environment = os.environ | {"OMP_NUM_THREADS": "2", "OPENBLAS_NUM_THREADS": "2"}
    with ExitStack() as stack, (folder / "log").open("w") as log:
        for role in (("scheduler", "--port=0"), *[("worker", "--no-nanny", "--nthreads=1")] * 2):
            command = [sys.executable, "-m", "dask", *role, *common]
            process = stack.enter_context(subprocess.Popen(command, cwd=folder, env=environment, stderr=log))
            stack.callback(process.kill)
        deadline = time.monotonic() + 120
        while (folder / "log").read_text().count("Registered to") < 2:
            assert time.monotonic() < deadline, (folder / "log").read_text()
            time.sleep(0.05)
        yield json.loads(file.read_text())["address"]


def added(path):
    return np.nanmedian(gcicorr.read(path).data - gcicorr.read(WFI).data)


@pytest.mark.slow
def test_two_jobs_give_the_same_products_though_a_worker_dies(gci, desk, desks):
    shown = gci(*PROCESS, "l1b", "nfi", "--jobs=2", "--plugin", save("die.py", DIE_ONCE))
    assert "a worker process died; its tasks are run again" in shown.err
    assert contents("out") == contents(desks / "calibrated/out")
    assert [path.name for path in desk.glob("threads-*")] == ["threads-1"]


@pytest.mark.slow
def test_an_image_that_always_kills_its_worker_fails_alone(gci, desk):
    fatal = "if ccd.meta['EXPTIME'] < 1000: __import__('os')._exit(1)\n        return ccd"
    save("offset.py", OFFSET.replace("return ccd", fatal))
    (error,) = gci(
        "run", "offset.py", WFI, "l1b/sky1_l1b.fits", "--jobs=2", "--output-dir=out", status=1
    ).errors
    assert "sky1_l1b.fits: its worker process died twice" in error
    assert names("out") == ["wfi1_offset.fits"]
    assert added("out/wfi1_offset.fits") == 1


def test_a_class_that_workers_cannot_import_is_explained(desk):
    class Inner(gcicorr.Step):
        name = "inner"

    class Stranded(processes.Processes):
        def _start(self):
            return processes.futures.ThreadPoolExecutor(1)

    pipeline = gcicorr.Pipeline.load().with_settings({"deblur": {"use": Inner}})
    with pytest.raises(gcicorr.ConfigError, match=r"put the class in a \.py file"):
        list(Stranded(1).map(str, [pipeline]))


@pytest.mark.slow
def test_a_cluster_runs_a_local_step_as_it_is_now(gci, desk, scheduler):
    for amount in (2, 3):
        save(
            "offset.py", OFFSET.replace("1.0", str(amount)).replace("self.amount", f"self.amount * {amount}")
        )
        gci("run", "offset", WFI, "--plugin=offset.py", "--scheduler", scheduler)
        assert added("wfi1_offset.fits") == amount**2


@pytest.mark.slow
def test_a_cluster_finds_relative_paths_and_writes_daily_files(gci, done, scheduler):
    words = (
        "run",
        "quick.yaml",
        WFI,
        "--caldb=cal",
        "--override_psf=reference/psf_wfi.fits",
        "--format=netcdf",
    )
    gci(*words, "--output-dir=here")
    gci(*words, "--output-dir=there", "--scheduler", scheduler)
    assert contents("there") == contents("here")


def test_a_worker_with_another_version_is_refused(gci, desk, scheduler, monkeypatch):
    monkeypatch.setattr(parcel, "__version__", "99")
    shown = gci("run", "star_mask", WFI, "--scheduler", scheduler, status=1)
    assert f"its worker has gcicorr {gcicorr.__version__}, and the command 99" in shown.err


@pytest.mark.slow
def test_a_cluster_gives_the_same_products_though_a_worker_is_killed(gci, desk, desks, scheduler):
    gci(*PROCESS, "l1b", "nfi", "--scheduler", scheduler, "--plugin", save("die.py", DIE_ONCE))
    assert Path("died").exists()
    assert contents("out") == contents(desks / "calibrated/out")
    assert contents("cal/references") == contents(desks / "calibrated/cal/references")
    assert [path.name for path in desk.glob("threads-*")] == ["threads-1"]


def test_a_scheduler_that_does_not_answer_is_a_usage_error(gci, desk, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        shown = gci("run", "star_mask", WFI, "--scheduler", address, status=2)
    assert f"cannot reach the Dask scheduler at {address}" in shown.err
