"""Ids are text, kept as typed."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from gpu_pmedian.base.arrays import Array, Ints

# Spreadsheets, and our own results, put an apostrophe before text that would run as a formula.
GUARDED = "^'(\\s*[=+\\-@\uff1d\uff0b\uff0d\uff20]|[\\t\\r])"
FORMULA_TEXT = '^="([^"]*)"$'  # how exports keep a spreadsheet from dropping leading zeros


def as_id(value: Any) -> str:
    """Return a value of any type as an id. Whole numbers that were stored as floats lose their `.0`."""
    if isinstance(value, float | np.floating):
        return "" if value != value else str(int(value)) if float(value).is_integer() else str(value)
    return "" if value is None else str(value)


def unguarded(text: str) -> str:
    """Return a cell's text without padding and without the guards against spreadsheets."""
    return re.sub(FORMULA_TEXT, r"\1", re.sub(GUARDED, r"\1", text.strip()))


def id_array(values: Iterable[Any]) -> Array:
    """Return an array of ids."""
    return np.array([as_id(value) for value in values], dtype=object)


def numbered(count: int) -> Array:
    """Return the ids of rows that have none: their positions, from 0."""
    return np.array(list(map(str, range(count))), dtype=object)


def repeated(ids: Array) -> list[str]:
    """Return the ids that occur more than once."""
    return [] if len(set(ids)) == len(ids) else [name for name, count in Counter(ids).items() if count > 1]


def distinct(ids: Array, taken: Iterable[str] = ()) -> Array:
    """Return the ids with " (2)", " (3)" and so on after those that came before or are taken."""
    seen, copies, result = set(taken), Counter[str](), ids.copy()
    reserved = seen | set(ids)
    for position, name in enumerate(ids):
        while name in seen and result[position] in reserved:
            copies[name] += 1
            result[position] = f"{name} ({copies[name] + 1})"
        seen.add(name)
        reserved.add(result[position])
    return result


def find_ids(wanted: Array, known: Array) -> tuple[Ints, list[str]]:
    """Return the position of each wanted id among the known, -1 if absent, and a warning if any was respelled.

    An id without an exact match may match the only unclaimed one that differs as a spreadsheet would change it.
    """
    exact = {name: position for position, name in enumerate(known)}
    found = np.array([exact.get(name, -1) for name in wanted], np.int64)
    absent = np.flatnonzero(found < 0)
    if not len(absent):
        return found, []
    loose: dict[str, int] = {}
    for position in np.setdiff1d(np.arange(len(known)), found):
        key = loosely(known[position])
        loose[key] = -1 if key in loose else int(position)
    spellings = Counter(loosely(name) for name in set(wanted[absent]))
    found[absent] = [loose.get(key, -1) if spellings[key] == 1 else -1 for key in map(loosely, wanted[absent])]
    respelled = absent[found[absent] >= 0]
    if not len(respelled):
        return found, []
    first = respelled[0]
    return found, [
        f"Ids that differ only in case, spacing or zeros were taken to be the same ({len(respelled):,} in all), "
        f"such as {wanted[first]!r} and {known[found[first]]!r}."
    ]


def listing(names: Sequence[str] | Array, most: int = 5) -> str:
    """Quote the first few names for a message."""
    shown = ", ".join(repr(str(name)[:60]) for name in names[:most])
    return f"{shown} and {len(names) - most:,} more" if len(names) > most else shown or "none"


def percent(share: float) -> str:
    """Return a share for a message."""
    return "under 0.1%" if 0 < share < 0.001 else f"{share:.1%}"


def loosely(name: str) -> str:
    """Return what is left of a name without the case, the spacing and the zeros that a spreadsheet may change."""
    key = " ".join(unicodedata.normalize("NFKC", name).casefold().split())
    number = re.fullmatch(r"(\d+)(?:[.,](\d*))?", key)
    return f"{number[1].lstrip('0')}.{(number[2] or '').rstrip('0')}" if number else key
