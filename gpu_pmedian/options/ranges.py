"""Options that take several values, as a list or a range."""

import numbers
import re
from collections.abc import Iterable
from fractions import Fraction
from typing import Any

from gpu_pmedian.base.errors import InputError
from gpu_pmedian.options.definition import Check

MOST_VALUES = 10_000
"""More values than this are a slip of the pen, and listing them could take all the memory."""

Numbers = int | str | Iterable[int]


def one_or_several(check: Check, least: int) -> Check:
    """Return a check that also takes a list or a range of whole numbers, and then gives an ascending tuple."""

    def checked(value: Any, flag: str) -> Any:
        if bool(re.search("[:,]", value)) if isinstance(value, str) else is_sequence(value):
            return tuple(whole_numbers(value, flag, least) or ())
        return check(value, flag)

    return checked


def is_sequence(value: Any) -> bool:
    """Whether this holds several values. Text does not, and neither does an array without an axis."""
    return isinstance(value, Iterable) and not isinstance(value, str | bytes) and getattr(value, "ndim", 1) > 0


def amounts(given: Any, flag: str, check: Check) -> tuple[float, ...]:
    """Return a sequence or the range `A:B:STEP` in ascending order. The steps are exact, so 0.1:0.3:0.1 has three."""
    if isinstance(given, str):
        try:
            first, last, step = (Fraction(repr(float(part))) for part in given.split(":"))
            count = (last - first) // step + 1 if step > 0 else 0
        except ValueError:
            count = 0
        if count < 1:
            raise InputError(f"{flag} is {given!r}; give a rising range with its step, such as 100:500:50.")
        given = [float(first + number * step) for number in range(min(count, MOST_VALUES + 1))]
    values = sorted({float(check(value, flag)) for value in given})
    if not 0 < len(values) <= MOST_VALUES:
        raise InputError(f"{flag} must have from 1 to {MOST_VALUES:,} values.")
    return tuple(values)


def whole_numbers(given: Numbers | None, option: str, least: int) -> list[int] | None:
    """Return the distinct numbers, ascending, of one number, several, or text such as `1,2,5:50:5`."""
    if given is None:
        return None
    parts: Iterable[Iterable[Any]] = [given if isinstance(given, Iterable) else [given]]
    if isinstance(given, str):
        parts = [_range(part, option) for part in given.split(",")]
    values: set[int] = set()
    for value in (value for part in parts for value in part):
        if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
            raise InputError(f"{option} has the value {value!r}; give whole numbers of at least {least}.")
        values.add(int(value))
        if len(values) > MOST_VALUES:
            raise InputError(f"{option} has more than {MOST_VALUES:,} values; give fewer, with a larger step.")
    if not values:
        raise InputError(f"{option} has no value; give at least one.")
    return sorted(values)


def _range(text: str, option: str) -> range:
    match = re.fullmatch(r"(\d{1,15})(?::(\d{1,15})(?::(\d{1,15}))?)?", re.sub(r"\s*:\s*", ":", text.strip()))
    if match:
        first, last, step = int(match[1]), int(match[2] or match[1]), int(match[3] or 1)
        if step and first <= last:
            return range(first, last + 1, step)
    raise InputError(f"{option} has the part {text!r}; give a list such as 5,10,20 or a rising range such as 5:50:5.")
