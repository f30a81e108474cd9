"""Kill a daily service at seeded moments, give the same command again, and compare with an undisturbed run.

``python tests/robustness/killed_service.py 100`` tries 100 moments. The service starts from the database of
format 1, so its first command migrates it. Every command is a fork of this process, which saves the imports.
After each kill, ``status`` must not call a product current that an undisturbed run would not.
"""

import os

os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"))

import random
import shutil
import signal
import sqlite3
import sys
import tempfile
import time
import warnings
from collections import Counter
from contextlib import closing
from datetime import timedelta
from pathlib import Path
from types import SimpleNamespace

import gcicorr
import gcicorr.cli.batch
import gcicorr.cli.caldb
import gcicorr.steps
from gcicorr.caldb.catalog import WITHDRAWN
from gcicorr.caldb.database import Database
from gcicorr.caldb.index import Index
from gcicorr.cli import main
from gcicorr.engine.batch.maintenance.stale_products import find_products
from gcicorr.engine.batch.tally import Tally
from gcicorr.engine.batch.workers import Workers
from gcicorr.references.solar_flux import SolarFlux

FORMAT_1 = Path(__file__).parents[1] / "data" / "format-1"
PROCESS = ("--pipeline=quick.yaml", "--output-dir=out", "--jobs=1")
QUICK = "extends: l1b_to_l1c\ncalibrations:\n  iph_map: {resolution: 5, knot_spacing: 30}\n"
REDO = ("caldb", "redo", "out", "--jobs=1")
SERVICE = {
    "add": ("caldb", "add", "revised.csv"),
    "first day": ("process", "day1", *PROCESS),
    "second day": ("process", "day2", *PROCESS, "--format=netcdf"),
    "redo": REDO,
    "add again": ("caldb", "add", "revised_again.csv"),
    "redo after add": REDO,
    "withdraw": ("caldb", "withdraw", "wfi_2_1_l1b.fits"),
    "redo after withdraw": REDO,
    "restore": ("caldb", "restore", "wfi_2_1_l1b.fits"),
    "prune": ("caldb", "prune", "out"),
}
CHANGES = ("add again", "withdraw", "restore")
STAGES = (*CHANGES, "migration", "first day", "prune", "second day", "redo", "at any instant")
"""Where the kills fall, in turn. One at any instant comes from a timer, and can cut a write or a commit."""


def furnish(folder):
    """Make the starting point: the old database, two days of frames, and two revisions of the solar flux."""
    shutil.copytree(FORMAT_1 / "caldb", folder / "cal")
    (folder / "quick.yaml").write_text(QUICK)
    for day in (1, 2):
        for name, hour in (("wfi", 0), ("wfi", 1), ("nfi", 0)):
            frame = gcicorr.read(FORMAT_1 / f"{name}_l1b.fits")
            start = gcicorr.Observation.of(frame).start + timedelta(days=day, hours=hour)
            for key in [key for key in frame.meta if key.startswith(("DATE-", "MJD-"))]:
                del frame.meta[key]
            frame.meta["DATE-OBS"] = f"{start:%Y-%m-%dT%H:%M:%S}"
            if (day, hour) == (2, 1):  # Withdrawing a mere copy would move the map by under the tolerance.
                frame.data *= 1.02
            gcicorr.write(frame, folder / f"day{day}" / f"{name}_{day}_{hour}_l1b.fits")
    series = SolarFlux.read(next((folder / "cal/references/solar_flux").iterdir()))
    tilt = 1 + 0.003 * (series.times - series.times.mean()) / 86400
    SolarFlux(series.times, series.flux * 1.01).write(folder / "revised.csv")
    SolarFlux(series.times, series.flux * tilt).write(folder / "revised_again.csv")


def watch(on_event):
    """Call `on_event` before each statement that changes the index, and each change to a file."""
    migrating = []

    def query(index, sql, *values, original=Index.query):
        if not sql.startswith(("SELECT", "CREATE TABLE temp", "PRAGMA temp")):
            on_event("migration" if migrating else "index")
        return original(index, sql, *values)

    def migrate(index, original=Index.migrate):
        migrating.append(True)
        original(index)
        migrating.pop()

    def audit(event, details):
        writes = event == "open" and details[2] & (os.O_WRONLY | os.O_RDWR)
        if (writes or event in ("os.rename", "os.remove", "os.rmdir")) and "__pycache__" not in str(
            details[0]
        ):
            on_event("file")

    Index.query, Index.migrate = query, migrate
    sys.addaudithook(audit)


def run(folder, command, *, event=None, after=None, ctrl_c=False):
    """Run a command in a fork, and kill it, or press Ctrl-C, at an `event` or `after` some CPU seconds.

    Return its exit status, the kind of each event that it passed, and its CPU seconds.
    """
    reading, writing = os.pipe()
    if not os.fork():
        os.chdir(folder)
        os.environ["TMPDIR"], tempfile.tempdir = str(folder.parent), None
        log = os.open(folder.parent / "log", os.O_WRONLY | os.O_CREAT | os.O_TRUNC)
        os.dup2(log, 1), os.dup2(log, 2)
        passed = []

        def on_event(kind):
            passed.append(kind)
            if len(passed) - 1 == event:
                if ctrl_c:
                    raise KeyboardInterrupt
                os.kill(os.getpid(), signal.SIGKILL)

        watch(on_event)
        if after:
            signal.setitimer(signal.ITIMER_PROF, after)  # Its signal ends the process with no clearing up.
        status = main([*SERVICE[command], "--caldb=cal"])
        os.write(writing, f"{time.process_time()} {' '.join(passed)}".encode())
        os._exit(status)
    os.close(writing)
    with os.fdopen(reading) as pipe:
        seconds, *events = pipe.read().split() or [0]
    return os.waitstatus_to_exitcode(os.wait()[1]), events, float(seconds)


def state(folder):
    """Return the bytes of every file, hidden ones included, and the rows of the index."""
    files = {
        str(path.relative_to(folder)): path.is_file() and path.read_bytes() for path in folder.rglob("*")
    }
    for name in files.keys() & {"cal/index.sqlite", "cal/spare-index.sqlite"}:
        with closing(sqlite3.connect(folder / name)) as index:
            files[name] = sorted(index.iterdump()), index.execute("PRAGMA user_version").fetchone()
    return files


def told(folder):
    """Return what the user has asked of the database, and what ``status`` says of it."""
    with Database(folder / "cal") as database:
        asked = (
            {entry.sha256 for entry in database.catalog().entries if not entry.producer},
            {key for key, frame in database.frames.all().items() if frame.status == WITHDRAWN},
            {request.input.name for request in database.ledger.all()},
        )
    folders = list(folder.glob("out"))
    status = gcicorr.database_status(folder / "cal", folders)
    stale = {each.product for each in status.stale}
    products = find_products(folders, Workers(), Tally())
    return SimpleNamespace(
        asked=asked,
        current={product.made_from for product in products if str(product) not in stale},
        is_pending=bool(status.owed),
        is_calm=not (status.owed or status.stale or status.outdated or status.missing),
    )


def check_status(command, now, before, after):
    """Compare ``status`` after a kill with that before the command, or after it if it has taken effect."""
    expected = before if now.asked == before.asked != after.asked else after
    if not now.is_pending:
        assert now.current <= expected.current, (
            f"after a kill in {command}, a stale product is called current"
        )
    if now.is_calm:
        assert now.current == expected.current, f"after a kill in {command}, unfinished work is not shown"


def finish(folder, command):
    """Run a command undisturbed, and return its events and CPU seconds."""
    status, events, seconds = run(folder, command)
    assert status == 0, f"{command}: {(folder.parent / 'log').read_text()}"
    return events, seconds


def try_kills(count, root, seed=0):
    """Return how many kills fell in each stage. Each must lead to the very state of the undisturbed run.

    Commands are deterministic, so the same state after the killed command means the same at the end.
    """
    work, undisturbed = root / "work", {}
    furnish(work)
    # What the steps import late is then imported once, and not in every fork.
    with warnings.catch_warnings(action="ignore"):
        gcicorr.Pipeline.load().call(FORMAT_1 / "wfi_l1b.fits", caldb=work / "cal")
    after = told(work)
    for command in SERVICE:
        shutil.copytree(work, root / command)
        events, seconds = finish(work, command)
        before, after = after, told(work)
        undisturbed[command] = events, seconds, state(work), before, after
        assert after.is_calm or SERVICE[command] != REDO, f"{command} left work undone"
        assert after.current < before.current or command not in CHANGES, f"{command} made nothing stale"
    chooser, kills = random.Random(seed), Counter()
    while kills.total() < count:
        stage = STAGES[kills.total() % len(STAGES)]
        command = {"migration": "add", "at any instant": chooser.choice(list(SERVICE))}.get(stage, stage)
        events, seconds, expected, before, after = undisturbed[command]
        places = [place for place, kind in enumerate(events) if stage != "migration" or kind == stage]
        timed = stage == "at any instant"
        moment = {"after": chooser.uniform(0.001, seconds)} if timed else {"event": chooser.choice(places)}
        moment["ctrl_c"] = not timed and chooser.random() < 1 / 3
        shutil.rmtree(work)
        shutil.copytree(root / command, work)
        if run(work, command, **moment)[0] not in (130, -signal.SIGKILL, -signal.SIGPROF):
            assert timed, f"{command} outlived {moment}"
            continue
        check_status(f"{command}, {moment}", told(work), before, after)
        finish(work, command)
        found = state(work)
        differing = sorted(name for name in {*found, *expected} if found.get(name) != expected.get(name))
        assert not differing, f"after a kill in {command}, {moment}, these differ: {differing}"
        kills[stage] += 1
    return kills


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        tried = try_kills(int(sys.argv[1]), Path(scratch), *map(int, sys.argv[2:]))
    print(f"{tried.total()} kills, each with the end state of an undisturbed run: {dict(tried)}")
