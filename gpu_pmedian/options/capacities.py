"""The options that limit what a site can take."""

import math
from dataclasses import dataclass
from typing import Annotated, Any

from gpu_pmedian.base.errors import InputError
from gpu_pmedian.options.checks import number, number_or_column
from gpu_pmedian.options.definition import Option, Options, declared, refuse
from gpu_pmedian.options.questions import DEFAULT_GOAL, GOALS, additive_goals

_CAPACITY = number_or_column(number(lambda load: 0 <= load < math.inf, "a load of 0 or more, or a column's name"))

_NEAREST_ONLY = ("alternatives", "build_order")
"""The options that count on everybody going to the nearest site."""


def _column(value: Any, flag: str) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"{flag} is {value!r}; give the name of a column of the demand.")
    return value


@dataclass(frozen=True, kw_only=True)
class CapacityOptions(Options):
    """A file may bring its own capacities, so `has_capacities` checks what needs them."""

    capacity: Annotated[
        Any, Option("No site takes more load: a number, or a column of the candidates.", "N|COLUMN", check=_CAPACITY)
    ] = None
    load_column: Annotated[str | None, Option("The demand's load, where it is not the weight.", "C", check=_column)] = (
        None
    )
    loads: Any = None  # a number for each demand point
    split: Annotated[bool, Option("A demand point may be shared among sites.")] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.loads is not None and self.load_column is not None:
            raise InputError("Both loads and --load-column say what fills a site; give only one of them.")
        if self.capacity is not None:
            self.refuse_beside_capacities("--capacity")

    def has_capacities(self, in_file: bool, *needing: str) -> bool:
        """Without any, refuse the options that need them: these, and the further ones that are named."""
        if self.capacity is not None or in_file:
            return True
        given = {"load_column", "split", *needing}.intersection(self.changed())
        flags = [own.flag for own in declared(type(self)) if own.name in given]
        refuse(flags + ["loads"] * (self.loads is not None), "without --capacity")
        return False

    def refuse_beside_capacities(self, cause: str) -> None:
        """Refuse what is not supported with capacities, which `cause` brought in."""
        goal, method = getattr(self, "goal", DEFAULT_GOAL), getattr(self, "method", "auto")
        if not GOALS[goal].additive:
            raise InputError(f"{cause} is not supported with --goal {goal}; choose {additive_goals()}.")
        if method != "auto":
            raise InputError(f"{cause} is not supported by method {method}; use auto.")
        for own in declared(type(self)):
            if own.name in _NEAREST_ONLY and getattr(self, own.name):
                raise InputError(f"{cause} is not supported with {own.flag}; leave that out.")
