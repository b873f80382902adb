"""Looks up the columns of people that `--group-columns` and `--scenarios` name."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gpu_pmedian.base.arrays import Floats
from gpu_pmedian.base.columns import Numbers
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.base.model import ProblemData
from gpu_pmedian.inputs.ids import listing

FLAG = "--group-columns"

_SAMPLE = 200
"""This many cells tell whether a column holds names, as they do when a file is read."""


def read_groups(data: ProblemData, names: Sequence[str], flag: str = FLAG) -> tuple[dict[str, Floats], list[str]]:
    """Return each group's people at each demand point, and warnings. A census leaves small counts empty."""
    groups, warnings = {}, list[str]()
    for name in names:
        people = None if data.demand.numbers is None else _column(data.demand.numbers, name, flag, warnings)
        if people is None:
            raise InputError(
                f"{flag} names {name!r}, but the demand comes from no file with columns. "
                "Give --demand with a file that has this column."
            )
        if (bad := (people < 0) | np.isinf(people)).any():
            raise InputError(
                f"{flag}: column {name!r} has a negative or infinite number for {listing(data.demand.ids[bad])}. "
                "Give a count of people there, or leave the cell empty."
            )
        if (empty := np.isnan(people)).any():
            warnings.append(f"Column {name!r} is empty for {listing(data.demand.ids[empty])}, which counts as 0.")
        groups[name] = np.where(empty, 0.0, people)
    return groups, warnings


def _column(numbers: Numbers, name: str, flag: str, warnings: list[str]) -> Floats | None:
    """Return a column of counts. One of names was most likely meant to divide the people by where they live."""
    try:
        return numbers(name, flag, warnings)
    except InputError:
        from gpu_pmedian.inputs.tables.numbers import is_text

        cells = numbers.texts(name, None)
        filled = [] if cells is None else cells[cells != ""][:_SAMPLE].tolist()
        if 2 * sum(map(is_text, filled)) <= len(filled):
            raise
    raise InputError(
        f"{flag} needs columns that count people, such as those over 65, but {name!r} holds names like "
        f"{listing(list(dict.fromkeys(filled))[:3])}. For results by each name, give it to --districts instead."
    )
