"""The one rule by which a reading is chosen: it must be clearly ahead of every other, or the user is asked."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from gpu_pmedian.base.errors import InputError

HINT, FAIR, STRONG, DECISIVE = 1, 2, 4, 8
"""The strengths of evidence. Each outweighs the one before it."""

CLEAR_LEAD = FAIR

Value = TypeVar("Value")


@dataclass
class Reading(Generic[Value]):
    """One way to read a table, and the evidence for and against it."""

    value: Value
    option: str = ""  # what the user gives to choose it
    evidence: list[tuple[int, str]] = field(default_factory=list)

    def weigh(self, holds: object, strength: int, reason: str = "") -> None:
        """Count this evidence if it holds. A negative strength speaks against the reading."""
        if holds and strength:
            self.evidence.append((strength, reason))

    @property
    def score(self) -> int:
        return sum(strength for strength, _ in self.evidence)

    @property
    def reasons(self) -> str:
        """The strongest that speaks for it, as a clause."""
        ranked = sorted(self.evidence, key=lambda piece: -piece[0])
        return " and ".join([reason for strength, reason in ranked if strength > 0 and reason][:2])


def decide(readings: Sequence[Reading[Value]], refusal: Callable[[list[Reading[Value]]], str]) -> Reading[Value]:
    """Return the reading that clearly wins. Otherwise raise `refusal` of those that remain, the best first."""
    ranked = sorted(readings, key=lambda reading: -reading.score)
    remaining = [reading for reading in ranked if reading.score > ranked[0].score - CLEAR_LEAD]
    if len(remaining) != 1:
        raise InputError(refusal(remaining))
    return remaining[0]


def choices(readings: Sequence[Reading[Value]]) -> str:
    """Return the option for each reading, with what speaks for it."""
    return ", or ".join(each.option + (f" ({each.reasons})" if each.reasons else "") for each in readings[:4])
