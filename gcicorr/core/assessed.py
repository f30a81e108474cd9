"""The part of a frame that holds what steps know of it: its noise, the error budget and the verdict."""

from dataclasses import replace
from typing import Any, TypeVar

from astropy.io import fits

from gcicorr.core import state, verdict
from gcicorr.core.budget import Budget, ErrorTerm, read_budget, write_budget
from gcicorr.core.header import as_header, stated
from gcicorr.core.noise import NoiseState
from gcicorr.core.provenance import COMPLETE, read_records
from gcicorr.core.verdict import FINDINGS, Finding, Verdict

T = TypeVar("T")

_INPUT = "input"
"""The owner of the terms and findings that an image came with."""


def budget_of(header: fits.Header) -> Budget:
    """Return `Frame.budget` from a header alone."""
    budget = read_budget(header)
    return budget.completed(str(stated(header, "CHANNEL")).upper()) if _is_l1c(header) else budget


def verdict_of(header: fits.Header) -> Verdict:
    """Return `Frame.verdict` from a header alone."""
    outside = verdict.outside_findings(header, is_l1c=_is_l1c(header))
    return verdict.judge(header, budget_of(header), outside)


def _is_l1c(header: fits.Header) -> bool:
    return str(stated(header, "LEVEL")).upper().startswith("L1C")


class Assessed:
    """The methods of `Frame` through which steps share what they know. The header stores all of it."""

    meta: Any

    @property
    def budget(self) -> Budget:
        """The systematic errors. In an L1C, each that no step stated is there as assumed or unknown."""
        return budget_of(self._header)

    @property
    def verdict(self) -> Verdict:
        """The image's quality, the findings behind it, and the radii that are usable."""
        return verdict_of(self._header)

    @property
    def noise(self) -> NoiseState:
        """What steps have found of the random errors: where their size comes from, and how they correlate."""
        return self.recall(NoiseState) or NoiseState()

    def update_noise(self, **changes: Any) -> None:
        """Set these fields of `noise`, and keep the others."""
        state.store(self._header, NoiseState(**changes), only=changes)

    def add_error(self, *terms: ErrorTerm) -> None:
        """State systematic errors. Each replaces any term of the same name."""
        write_budget(self._header, read_budget(self._header).adding(*terms))

    def drop_errors(self, *names: str) -> None:
        """Withdraw the terms of these names or kinds, once a step has corrected what they stood for."""
        write_budget(self._header, read_budget(self._header).without(*names))

    def add_finding(self, *findings: Finding) -> None:
        """Record what a check found. Each replaces any finding of the same name."""
        merged = {finding.name: finding for finding in (*FINDINGS.read(self._header), *findings)}
        FINDINGS.write(self._header, list(merged.values()))

    def drop_findings(self, *names: str) -> None:
        """Withdraw the findings of these names, once a step has corrected what they found."""
        FINDINGS.write(self._header, [each for each in FINDINGS.read(self._header) if each.name not in names])

    def store(self, value: Any) -> None:
        """Keep a frozen dataclass, whose fields are declared with `gcicorr.card`, for later steps."""
        state.store(self._header, value)

    def recall(self, cls: type[T]) -> T | None:
        """Return the object of this class that an earlier step stored, or None."""
        return state.recall(self._header, cls)

    def was_corrected(self, correction: str) -> bool:
        """Say whether a correction, or any step in the slot of that name, has been run and not skipped."""
        done = (record for record in read_records(self._header) if record.status == COMPLETE)
        return any(correction in (record.slot, record.correction) for record in done)

    @property
    def _header(self) -> fits.Header:
        if not isinstance(self.meta, fits.Header):
            self.meta = as_header(self.meta)
        return self.meta


def open_assessment(header: fits.Header, *, refining: bool) -> None:
    """Before a step: keep, as a finding, what the QUALITY card shows that the next one would overwrite.

    Refining runs its own checks, so it does not count an image as unchecked.
    """
    if outside := verdict.outside_findings(header, is_l1c=_is_l1c(header) and not refining):
        FINDINGS.write(header, [*FINDINGS.read(header), *(replace(each, owner=_INPUT) for each in outside)])
    _name_owner(header, _INPUT)


def close_assessment(header: fits.Header, owner: str) -> None:
    """After a step: name it as the owner of its new terms and findings, and write the verdict's cards."""
    _name_owner(header, owner)
    if _is_l1c(header) or FINDINGS.read(header):
        verdict.write_verdict(header, verdict.judge(header, budget_of(header)))


def _name_owner(header: fits.Header, owner: str) -> None:
    budget, findings = read_budget(header), FINDINGS.read(header)
    if not all(term.owner for term in budget):
        owned = (term if term.owner else replace(term, owner=owner) for term in budget)
        write_budget(header, Budget(tuple(owned)))
    if not all(finding.owner for finding in findings):
        FINDINGS.write(header, [replace(finding, owner=finding.owner or owner) for finding in findings])
