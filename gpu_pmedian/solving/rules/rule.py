"""What every rule provides. The rest of the code asks a rule these questions, and never tests its class or name."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np

from gpu_pmedian.assemble.amounts.prices import site_prices
from gpu_pmedian.assemble.sites import NamedSites
from gpu_pmedian.base.arrays import Array, Floats, Ints
from gpu_pmedian.base.model import ProblemData
from gpu_pmedian.methods.rules.rules import Rules

NOBODY: Ints = np.zeros(0, np.int64)


@dataclass(frozen=True)
class Setting:
    """What a rule is looked up in."""

    data: ProblemData  # with all named sites among its candidates
    own: int  # the first so many candidates were not added by name
    existing: Ints
    pinned: NamedSites | None = None
    given: NamedSites | None = None  # the sites that are scored, where none are chosen
    warnings: list[str] = field(default_factory=list)

    def prices(self, spec: Any, flag: str) -> Floats:
        """Return what each candidate costs under this option. An existing site costs nothing."""
        return site_prices(spec, flag, self.data, self.own, self.warnings, self.existing, self.pinned, self.given)


@dataclass(frozen=True)
class Dial:
    """One way to loosen a rule, along which a refusal looks for the nearest value that would do."""

    value: float  # as it was asked for
    loosest: float
    step: float  # values that differ by less need not be told apart
    turned: Callable[[float], Rule]  # the rule at another value
    reached: Callable[[Ints], float]  # the strictest value that these sites meet


@dataclass(frozen=True)
class Rule(ABC):
    """A limit on the sites of a plan. Sites are always positions in `ProblemData.candidates`.

    A rule is plain data, so that it can be sent to a cluster and digested for a study. A field that is an array has an
    entry for each candidate. `limit` alone decides what is allowed, and everything else only describes that.
    """

    @property
    @abstractmethod
    def flag(self) -> str:
        """The option that asks for the rule."""

    @abstractmethod
    def limit(self, rules: Rules) -> Rules:
        """Return these rules with this one's constraints added."""

    def among(self, candidates: Ints) -> Self:
        """Return the rule for these candidates alone, which include all that it keeps open."""
        arrays = {own.name: value for own in fields(self) if isinstance(value := getattr(self, own.name), np.ndarray)}
        return replace(self, **{name: value[candidates] for name, value in arrays.items()})

    @property
    def kept(self) -> Ints:
        """The candidates that the rule keeps open."""
        return NOBODY

    def barred(self, kept: Ints) -> Ints:
        """Return candidates that cannot open beside these sites, and that need not be searched."""
        return NOBODY

    def meets(self, sites: Ints, size: int) -> bool:
        """Whether these of `size` candidates meet this rule, whatever the others say."""
        return self.limit(Rules(size)).allows(sites)

    # Words

    @property
    def value(self) -> str:
        """The option's value as a user would write it, if that is short."""
        return ""

    @property
    def asked(self) -> str:
        return f"{self.flag} {self.value}".strip()

    @property
    def text(self) -> str:
        """A sentence that states the rule. It is empty for a rule that only follows from the other options."""
        return ""

    def breach(self, sites: Ints, data: ProblemData) -> str:
        """Return a sentence on how these sites break the rule, given that they do."""
        return self.text

    def obstacle(self, kept: Ints, allowed: Ints, data: ProblemData) -> str:
        """Return a sentence that helps to see why the rule clashes, or nothing. The `kept` sites are always open."""
        return "" if self.meets(kept, len(data.candidates.ids)) else self.breach(kept, data)

    def dials(self) -> list[Dial]:
        """Return the ways to loosen the rule, short of leaving it out."""
        return []

    # The result

    @property
    def is_proven(self) -> bool:
        """Whether the rule's value is known to be the least, where that was asked for."""
        return True

    def recorded(self, sites: Ints) -> dict[str, Any]:
        """Return the keys that the rule adds to the result of these sites."""
        return {}

    def columns(self, sites: Ints) -> dict[str, Array]:
        """Return the columns that the rule adds to the table of these sites."""
        return {}


def figure(value: float) -> str:
    """Write a number so that it can be given as an option."""
    return f"{value:.15g}"
