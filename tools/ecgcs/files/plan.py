"""How a file is read, with the evidence for each decision. `ecgcs info` shows it."""

from collections.abc import Iterator
from typing import NamedTuple


class ColumnRole(NamedTuple):
    """What a column or a channel is taken for: a lead, the clock, a counter, or unused."""

    name: str
    role: str
    evidence: str


class ClockPlan(NamedTuple):
    """The column that times the rows. Each sample lies within `tolerance_s` of its stamp."""

    column: str
    unit_s: float
    tolerance_s: float
    evidence: str


class Rate(NamedTuple):
    """A sampling rate."""

    hz: float
    evidence: str


class Scale(NamedTuple):
    """The size of one lead's unit."""

    lead: str
    mv_per_unit: float
    evidence: str


class Plan(NamedTuple):
    """All that was decided about a file."""

    columns: list[ColumnRole]
    clock: ClockPlan | None
    rate: Rate
    scales: list[Scale]

    def as_json(self) -> dict[str, object]:
        """Return it as plain lists and objects."""
        return {
            "columns": [column._asdict() for column in self.columns],
            "clock": self.clock and self.clock._asdict(),
            "rate": self.rate._asdict(),
            "scales": [scale._asdict() for scale in self.scales],
        }

    def in_words(self) -> Iterator[tuple[str, str]]:
        """Yield each subject, with what was decided and why."""
        for name, role, evidence in self.columns:
            yield name, f"{role}: {evidence}"
        if clock := self.clock:
            near = f"each sample is within {1000 * clock.tolerance_s:.3g} ms of its stamp"
            yield "clock's unit", f"{clock.unit_s:.6g} s: {clock.evidence}; {near}"
        yield "rate", f"{self.rate.hz:g} Hz: {self.rate.evidence}"
        for lead, mv_per_unit, evidence in self.scales:
            yield f"scale of {lead}", f"{mv_per_unit:.6g} mV: {evidence}"
