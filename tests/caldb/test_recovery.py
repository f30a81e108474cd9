"""A lost or outdated index costs no file: ``caldb verify``, ``prune``, ``backup`` and ``rebuild``."""

import os
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from engine.kit import PROCESS, WFI, assert_same_image, contents, edit, save

from gcicorr.caldb.database import Database
from gcicorr.caldb.ledger import Request

INDEX, SPARE = Path("cal/index.sqlite"), Path("cal/spare-index.sqlite")


@pytest.fixture
def db(gci):
    return lambda action, *words, status=0: gci("caldb", action, "--caldb=cal", *words, status=status)


def execute(script):
    with closing(sqlite3.connect(INDEX)) as index:
        index.executescript(script)


def rows(path=INDEX):
    with closing(sqlite3.connect(path)) as index:
        return sorted(index.iterdump())


def stored(root="cal"):
    return {
        name: data for name, data in contents(root).items() if name.startswith(("references", "summaries"))
    }


def another_programs():
    INDEX.unlink()
    execute("CREATE TABLE notes (text)")


DAMAGE = {
    "emptied": lambda: INDEX.write_bytes(b""),
    "deleted": INDEX.unlink,
    "cut short": lambda: INDEX.write_bytes(INDEX.read_bytes()[:9000]),
    "zeros": lambda: INDEX.write_bytes(bytes(INDEX.stat().st_size)),
    "another program's": another_programs,
    "a table dropped": lambda: execute("DROP TABLE summary"),
    "no references": lambda: execute("DELETE FROM reference"),
    "no summaries": lambda: execute("DELETE FROM summary"),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_index_is_named_prunes_nothing_and_is_rebuilt_whole(db, done, damage):
    files, before = stored(), rows()
    DAMAGE[damage]()
    shown = db("verify", status=1 if damage.startswith("no ") else 2)
    assert "gcicorr caldb rebuild" in shown.out + shown.err
    db("prune", status=2)
    assert stored() == files
    assert "spare-index.sqlite" in db("rebuild").out
    assert (rows(), stored()) == (before, files)


def test_no_command_starts_a_new_index_beside_old_files(gci, db, done):
    INDEX.unlink()
    for shown in (db("add", "reference", status=2), gci(*PROCESS, "l1b", status=2), db("status", status=2)):
        assert "its index is missing or empty" in shown.err
    assert not INDEX.exists()


def test_an_older_index_does_not_prune_what_was_added_since_nor_replace_the_spare(db, desk):
    older = INDEX.read_bytes()
    db("add", edit("reference/psf_wfi.fits", "sharper.fits", data=lambda psf: psf**2))
    INDEX.write_bytes(older)
    assert "the index does not name (1, such as references/psf/" in db("prune", status=2).err
    db("rebuild")
    assert "sharper.fits" in db("list").out


def test_prune_refuses_while_a_file_is_missing_and_never_takes_a_users_own(db, desk):
    notes = save("cal/references/psf/notes.txt", "mine")
    db("prune")
    assert notes.exists()
    next(Path("cal/references/solar_flux").iterdir()).unlink()
    assert "files that are missing" in db("prune", status=2).err
    assert "add this reference again" in db("rebuild", status=1).err


def test_an_index_restored_from_a_dump_is_known_by_its_tables(db, desk):
    listed = db("list").out
    execute("PRAGMA user_version = 0")
    assert db("list").out == listed


def test_with_no_index_left_the_references_are_recognised_and_give_the_same_product(gci, db, done):
    files = stored()
    INDEX.unlink(), SPARE.unlink()
    assert "give their frames to 'gcicorr process' again" in db("rebuild").err
    assert stored() | stored("cal/unclaimed") == files
    db("verify")
    assert db("list").out.count(" added ") == 4
    gci("run", "quick.yaml", WFI, "--caldb=cal", "--output-dir=new")
    assert_same_image("new/wfi1_l1c.fits", "out/wfi1_l1c.fits")
    gci(*PROCESS, "l1b")
    assert stored() == files


def test_a_backup_holds_only_finished_changes_and_replaces_nothing(gci, db, done):
    before = rows()
    with closing(sqlite3.connect(INDEX, isolation_level=None)) as other:
        other.executescript("BEGIN; DELETE FROM reference")
        db("backup", "safe/monday")
    assert (rows("safe/monday/index.sqlite"), stored("safe/monday")) == (before, stored())
    assert os.listdir("safe") == ["monday"]
    assert "replaces nothing" in db("backup", "safe/monday", status=2).err
    assert "inside the database" in db("backup", "cal/copy", status=2).err
    shutil.rmtree("cal"), shutil.copytree("safe/monday", "cal")
    assert "0 done, 2 skipped" in gci(*PROCESS, "l1b").err


def test_a_backup_of_a_damaged_database_says_so(db, desk):
    next(Path("cal/references/psf").iterdir()).write_bytes(b"rot")
    assert "does not match its checksum" in db("backup", "safe", status=1).err


def test_an_input_on_another_drive_is_recorded_by_its_whole_path(tmp_path, monkeypatch):
    def relpath(path, start, own=os.path.relpath):
        if "drive_d" in str(path):
            raise ValueError("path is on mount 'D:', start on mount 'C:'")
        return own(path, start)

    monkeypatch.setattr(os.path, "relpath", relpath)
    request = Request(tmp_path / "drive_d/a.fits", tmp_path / "out", "l1c", "settings", {"": "cause"})
    with Database(tmp_path / "cal", create=True) as database:
        database.ledger.save([request])
        assert database.ledger.pending() == [request]
