"""``gcicorr caldb list`` and ``gcicorr caldb status``, which only read a database."""

import json
from argparse import Namespace
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime

from gcicorr.caldb.catalog import ACTIVE, SUPERSEDED
from gcicorr.caldb.database import Database
from gcicorr.cli.console import print_table, printable
from gcicorr.cli.main import DONE
from gcicorr.cli.options import product_folders
from gcicorr.engine.batch.maintenance.coverage import span_text
from gcicorr.engine.batch.maintenance.status import Stale, Status, database_status
from gcicorr.engine.library import required_caldb

_MAX_ROWS = 20
"""A longer table is cut, unless ``--verbose`` is given."""


def show(arguments: Namespace) -> int:
    """List the references, or the frames."""
    with Database(required_caldb(arguments.caldb)) as database:
        if arguments.frames:
            print_table(("FRAME", "POINTING", "STATUS", "FILE", "LEFT OUT OF"), _frame_rows(database))
        else:
            headings = ("ID", "KIND", "CHANNEL", "FILTER", "TIME", "STATUS", "SOURCE", "FRAMES", "DAYS")
            print_table((*headings, "NAME", "FILE"), _reference_rows(database, arguments.all))
    return DONE


def status(arguments: Namespace) -> int:
    """Show what the database covers, and what needs attention."""
    folders = product_folders(arguments)
    state = database_status(arguments.caldb, folders, tolerance=arguments.tolerance)
    if arguments.json:
        print(json.dumps(state.as_dict(), indent=1))
        return DONE
    print(printable(f"Database {state.caldb}"))
    limit = None if arguments.log_level == "debug" else _MAX_ROWS
    for title, headings, rows in _sections(state):
        if rows:
            print(f"\n{title}")
            print_table(headings, rows[-limit:] if limit else rows)
        if limit and len(rows) > limit:
            print(f"and {len(rows) - limit} before these; --verbose shows all")
    if folders:
        due = state.products - len(state.superseded)
        print(f"\nCurrent products: {due - len(state.stale)} of {due + len(state.missing)}")
    print("\nNeeds attention" if state.warnings else "\nNothing needs attention")
    for warning in state.warnings:
        print(printable(f"- {warning}"))
    if state.owed or state.stale or state.outdated or state.missing:
        print("'gcicorr caldb redo', with the same arguments, redoes what is pending, out of date or missing")
    return DONE


def _sections(state: Status) -> Iterator[tuple[str, Sequence[str], Sequence[Sequence[object]]]]:
    """Yield the title, the headings and the rows of each table."""
    yield (
        "Frames",
        ("CHANNEL", "POINTING", "COUNT", "FIRST", "LAST"),
        [(s.channel, _pointing(s.nadir), s.count, _minute(s.first), _minute(s.last)) for s in state.frames],
    )
    if flux := state.solar_flux:
        title = f"Solar flux: {span_text(flux.first, flux.last)}"
        yield title, ("GAPS",), [(span_text(*gap),) for gap in flux.gaps] or [("none",)]
    yield (
        "Newest references, with their age in days at the newest frame",
        ("KIND", "CHANNEL", "SOURCE", "DATE", "AGE", "FRAMES", "NAME"),
        [
            (r.kind, r.channel, r.source, _minute(r.date), r.age_days, r.frames, r.name)
            for r in state.references
        ],
    )
    left_out = [(row.key, row.calibration, row.cause) for row in state.left_out]
    yield (
        "Frames left out",
        ("FRAME", "OF", "BECAUSE"),
        left_out + [(k, "all", "withdrawn") for k in state.withdrawn],
    )
    yield (
        "Pending",
        ("INPUT", "FRAME", "BECAUSE"),
        [(each.input, each.frame, each.cause) for each in state.owed],
    )
    yield (
        "Calibrations out of date",
        ("CALIBRATION", "BECAUSE"),
        [(e.calibration, e.cause) for e in state.outdated],
    )
    yield "Missing products", ("PRODUCT", "FRAME"), [(each.product, each.frame) for each in state.missing]
    yield "Superseded products, which can be deleted", ("PRODUCT",), [(name,) for name in state.superseded]
    yield "Stale products", ("PRODUCT", "MOVED"), [(each.product, _moved(each)) for each in state.stale]


def _moved(stale: Stale) -> str:
    parts = [f"{kind} {'changed' if by is None else f'{by:.2%}'}" for kind, by in stale.moved.items()]
    return ", ".join([*parts, f"made with {stale.made_with}"] if stale.made_with else parts)


def _reference_rows(database: Database, superseded: bool) -> Iterator[tuple[object, ...]]:
    for entry in database.catalog().entries:
        if superseded or entry.status != SUPERSEDED:
            source = (entry.producer or "added") + (" (stand-in)" if entry.standin else "")
            count = days = None
            if covered := entry.coverage:
                count, days = covered.frames, span_text(covered.first.date(), covered.last.date())
            selection = (entry.kind, entry.channel, entry.filter, _minute(entry.time))
            file = entry.path.relative_to(database.root)
            yield entry.id, *selection, entry.status, source, count, days, entry.name, file


def _frame_rows(database: Database) -> Iterator[tuple[object, ...]]:
    causes: dict[str, dict[str, str]] = defaultdict(dict)
    for row in database.frames.left_out():
        causes[row.key][row.calibration] = f"{row.calibration}: {row.cause}"
    for key, frame in database.frames.all().items():
        state = "left out" if frame.status == ACTIVE and key in causes else frame.status
        yield (
            key,
            _pointing(frame.observation.nadir),
            state,
            frame.name,
            "; ".join(causes[key].values()) or None,
        )


def _pointing(nadir: bool) -> str:
    return "nadir" if nadir else "off-nadir"


def _minute(time: datetime | None) -> str | None:
    return f"{time:%Y-%m-%dT%H:%M}" if time else None
