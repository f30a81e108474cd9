"""Real kills, failing writes and rival processes. The same command then gives a clean run's products."""

import os
import resource
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest
from engine.kit import OFFSET, PROCESS, WFI, contents, names, save

COMMAND = (sys.executable, "-m", "gcicorr")

# Tells which process has reached deblur, and holds it there.
STALL = """
import os, pathlib, time
from gcicorr import hookimpl

@hookimpl
def gcicorr_before_step(step):
    if step.name == "deblur":
        pathlib.Path(f"reached-{os.getpid()}").touch()
        time.sleep(100)
"""


@contextmanager
def started(*words, **options):
    """Run a command in a process group of its own, and leave none of it behind."""
    with subprocess.Popen(
        [*COMMAND, *map(str, words)], stderr=subprocess.PIPE, text=True, start_new_session=True, **options
    ) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)


def wait_for(pattern, process):
    deadline = time.monotonic() + 120
    while not list(Path().glob(pattern)):
        assert process.poll() is None, process.stderr.read()
        assert time.monotonic() < deadline
        time.sleep(0.02)


@contextmanager
def files_limited_to(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def assert_rerun_finishes(gci, clean):
    assert {name: data for name, data in contents("out").items() if name[0] != "."}.items() <= clean.items()
    gci("caldb", "verify", "--caldb=cal")
    gci(*PROCESS, "l1b")
    assert contents("out") == clean
    assert names("out") == list(clean)
    assert not list(Path("cal").rglob("*.part"))


@pytest.mark.slow
def test_a_daily_service_that_is_killed_ends_as_an_undisturbed_one():
    script = Path(__file__).with_name("killed_service.py")
    done = subprocess.run([sys.executable, script, "6"], capture_output=True, text=True, check=False)
    assert done.stdout.startswith("6 kills"), done.stderr
    assert all(
        stage in done.stdout
        for stage in ("add again", "withdraw", "restore", "migration", "first day", "prune")
    )


def test_a_kill_inside_a_transaction(gci, fitted, clean):
    code = """
import os, sqlite3
index = sqlite3.connect("cal/index.sqlite", isolation_level=None)
index.executescript("PRAGMA cache_size = 0; BEGIN; DELETE FROM reference")
index.execute("INSERT INTO calibration VALUES ('half done', zeroblob(1000000))")
os.kill(os.getpid(), 9)
"""
    subprocess.run([sys.executable, "-c", code], check=False)
    assert Path("cal/index.sqlite-journal").exists()
    assert_rerun_finishes(gci, clean)


def test_ctrl_c_exits_130_and_leaves_nothing_behind(gci, fitted, clean):
    with started(*PROCESS, "l1b", "--plugin", save("stall.py", STALL), "--jobs=2") as process:
        wait_for("reached-*", process)
        os.killpg(process.pid, signal.SIGINT)
        shown = process.communicate(timeout=60)[1]
    assert process.returncode == 130
    assert "Traceback" not in shown
    assert names("out") == []
    assert_rerun_finishes(gci, clean)


@pytest.mark.slow
def test_workers_end_with_a_killed_command(gci, desk, clean):
    with started(*PROCESS, "l1b", "--plugin", save("stall.py", STALL), "--jobs=2") as process:
        wait_for("reached-*", process)
        process.kill()
        process.communicate(timeout=60)  # The workers share its standard error, which ends when they do.
    assert_rerun_finishes(gci, clean)


@pytest.mark.parametrize("size", [2_000, 70_000, 200_000], ids=["database", "checkpoints", "products"])
def test_writes_that_fail(gci, desk, clean, size):
    with files_limited_to(size):
        shown = gci(*PROCESS, "l1b", status=1)
    assert all("File too large" in line or "index.sqlite" in line for line in shown.errors)
    assert names("out") == []
    assert_rerun_finishes(gci, clean)


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_full_disk_ends_the_batch_with_one_line(gci, desk):
    save("offset.py", OFFSET.replace("return ccd", "open('/dev/full', 'wb', 0).write(b'x')"))
    (error,) = gci("run", "offset.py", "l1b", status=1).errors
    assert "No space left on device; make room" in error


@pytest.mark.parametrize("format", ["fits", "netcdf"])
def test_a_failed_write_keeps_the_earlier_product_whole(gci, done, format):
    words = ("run", "quick.yaml", WFI, "--caldb=cal", "--output-dir=new", "--format", format)
    gci(*words)
    ((name, earlier),) = contents("new").items()
    with files_limited_to(len(earlier) - 3000):
        (error,) = gci(*words, "--steps.deblur.noise_gain=2", status=1).errors
    assert "File too large" in error
    assert contents("new") == {name: earlier}


@pytest.mark.slow
def test_two_processes_share_a_database_and_an_output_folder(gci, desk, clean):
    # Neither starts its first step before the other is there too.
    meet = """
        import os, pathlib, time
        from gcicorr import hookimpl

        @hookimpl
        def gcicorr_before_step():
            pathlib.Path(f"here-{os.getpid()}").touch()
            while len(list(pathlib.Path().glob("here-*"))) < 2:
                time.sleep(0.005)
    """
    words = (*PROCESS, "l1b", "--plugin", save("meet.py", meet))
    with started(*words) as first, started(*words) as second:
        shown = [process.communicate(timeout=120)[1] for process in (first, second)]
    assert (first.returncode, second.returncode) == (0, 0), shown
    assert contents("out") == clean
    assert gci("caldb", "list", "--all", "--caldb=cal").out.count("iph_map.fits") == 1
    gci("caldb", "verify", "--caldb=cal")


def test_a_closed_pipe_does_not_stop_the_work(fitted, clean):
    shutil.copy("quick.yaml", "l1b/junk.fits")
    with started(*PROCESS, "l1b") as process:
        process.stderr.close()
        assert process.wait(timeout=120) == 1
    assert contents("out") == clean
