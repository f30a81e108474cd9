"""The rules for a step's error terms and findings."""

from collections.abc import Iterator
from dataclasses import replace

from gcicorr.core.budget import Budget, ErrorTerm, read_budget, write_budget
from gcicorr.core.frame import Frame
from gcicorr.core.verdict import FINDINGS, Finding, Verdict, write_verdict

EARLIER_FINDING = Finding("earlier_note", "good", "a note of an earlier step", owner="earlier_step")
"""What `check_step` puts on the image, to see that it is still there afterwards."""


def assessment_faults(given: Frame, result: Frame) -> Iterator[str]:
    """Yield each way in which a step's result breaks the rules of the error budget and the verdict."""
    before, after = read_budget(given.meta), read_budget(result.meta)
    if lost := [term.name for term in before if not after.of_kind(term.kind)]:
        yield f"it drops the error terms {', '.join(lost)}: state what is left of them with `add_error`"
    if given.verdict.get(EARLIER_FINDING.name) and not result.verdict.get(EARLIER_FINDING.name):
        yield "it drops the findings of other steps"
    for term in after:
        old = before.get(term.name)
        # A change of unit rescales the terms of earlier steps, which are not this step's to answer for.
        if old is None or replace(term, size=old.size, standing=old.standing) != old:
            yield from (f"its error term {term.name} {fault}" for fault in _term_faults(term, result))


def other_keywords(frame: Frame) -> set[str]:
    """Return a frame's keywords, without those that store its error terms and findings."""
    header = frame.meta.copy()
    write_budget(header, Budget())
    FINDINGS.write(header, [])
    write_verdict(header, Verdict())
    return set(header)


def _term_faults(term: ErrorTerm, result: Frame) -> Iterator[str]:
    if not term.description:
        yield "needs a description, which the report shows"
    if term.size == 0 and term.standing == "assumed":
        yield 'is assumed to be zero: if its size is not known, give None and the standing "unknown"'
    if term.unit == "fraction" and (term.size or 0) > 1 and not term.layer:
        yield f"is {term.size:g} times the image: a fraction of 0.02 is 2%"
    if term.layer and term.layer not in result.layers:
        yield f"is a fraction of the layer {term.layer}, which the image lacks"
    if (term.kind == "pointing") != (term.unit == "pixel"):
        yield 'must have the unit "pixel" if, and only if, its kind is "pointing"'
