"""The options that say which sets of sites are allowed. `solving.rules` has a file for each."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

from gpu_pmedian.base.errors import InputError
from gpu_pmedian.options.checks import number, number_or_column
from gpu_pmedian.options.definition import Option, Options, declared
from gpu_pmedian.options.ranges import amounts, is_sequence

LEAST = "least"

Quota = int | str | None
"""A number of sites, a column of the districts' file, or no limit."""

_PRICE = number_or_column(number(lambda price: 0 <= price < math.inf, "a price of 0 or more, or a column's name"))
_AMOUNT = number(lambda amount: 0 <= amount < math.inf, f"an amount of 0 or more without a unit, or the word {LEAST}")
_METRES = number(lambda metres: 0 <= metres < math.inf, "metres without a unit, such as 2000")


def _budget(value: Any, flag: str) -> float | str | tuple[float, ...]:
    if ":" in value if isinstance(value, str) else is_sequence(value):
        return amounts(value, flag, _AMOUNT)
    return LEAST if isinstance(value, str) and value == LEAST else float(_AMOUNT(value, flag))


def _quotas(value: Any, flag: str) -> tuple[Quota, Quota]:
    """Return the least and the most."""
    refusal = InputError(
        f"{flag} is {value!r}; give the least number of sites in each district, or the least and the most, as in 1 or "
        "0:4. Either may be a column of the districts' file."
    )

    def quota(part: Any) -> Quota:
        if part is None or (isinstance(part, str) and not part.strip()):
            return None
        try:
            count = math.nan if isinstance(part, bool) else float(part)
        except (TypeError, ValueError, OverflowError):
            if isinstance(part, str):
                return part.strip()
            raise refusal from None
        if not (count >= 0 and count.is_integer()):
            raise refusal
        return int(count)

    parts = value.split(":") if isinstance(value, str) else list(value) if hasattr(value, "__len__") else [value]
    least, most, *others = map(quota, [*parts, None, None][: max(2, len(parts))])
    if others or (least is None and most is None):
        raise refusal
    if isinstance(least, int) and isinstance(most, int) and least > most:
        raise InputError(f"{flag} is {value!r}; give the least number first, as in {most}:{least}.")
    return least, most


@dataclass(frozen=True, kw_only=True)
class RuleOptions(Options):
    """What solving, scoring and a study have in common."""

    pin: Annotated[Any, Option("New sites that must open. They count towards p.", "FILE|ID,...", is_file=True)] = None
    budget: Annotated[
        float | str | Sequence[float] | None,
        Option(
            "The new sites' prices sum to at most N. Without -p, any number may open.",
            "N|A:B:STEP|least",
            check=_budget,
        ),
    ] = None
    price: Annotated[
        Any, Option("For --budget: a number, or a column of the candidates.", "N|COLUMN", check=_PRICE)
    ] = None
    per_district: Annotated[
        Quota | Sequence[Quota],
        Option("The sites in each district, existing ones included. May be columns.", "MIN[:MAX]", check=_quotas),
    ] = None
    spacing: Annotated[
        float | None, Option("A new site is at least M metres from every other site.", "M", check=_METRES)
    ] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.budget is not None and self.price is None:
            raise InputError("--budget needs --price, which is a number or a column of the candidates' file.")
        if self.price is not None and self.budget is None:
            raise InputError("--price has a meaning only with --budget; add that, or leave it out.")
        if isinstance(self.budget, tuple):
            self._refuse_budgets()

    def _refuse_budgets(self) -> None:
        raise InputError("--budget has several values, which only `solve` takes; give one amount.")

    @property
    def rule_flags(self) -> list[str]:
        """The flags of the rules that are given."""
        return [own.flag for own in declared(RuleOptions) if own.name != "price" and own.name in self.changed()]
