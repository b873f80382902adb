"""Finds the lines of a matrix that only sum up the others: a least, a mean, a total."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gpu_pmedian.base.arrays import Array, Bools, Floats

MOST_SUSPECTS = 10
"""Every set of these is tried as the columns that stand outside the costs."""

UNLIKELY, UNHEARD_OF = 8.0, 12.0
"""Grades of `Summary.surprise`."""

_SCREENING_ROWS = 3
_STEPS = 10.0 ** -np.arange(8)
_FEWEST_VALUES = 5  # in a table of zeros and ones, one column is easily the least of some others


@dataclass(frozen=True)
class Summary:
    """What a column is of the others, and minus the logarithm of the chance that it is so by accident."""

    kind: str
    surprise: float


def find_summaries(values: Floats, suspects: Sequence[int]) -> dict[int, Summary]:
    """Return those of the suspects among the columns of `values` that sum up the others in every row."""
    values = np.where(np.abs(values) < 1e100, values, np.nan)
    values = values[np.argsort(np.isnan(values).sum(axis=1), kind="stable")]  # the fullest rows screen best
    suspects = list(suspects)[:MOST_SUSPECTS]
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)  # about rows without a cost
        matches = sorted(_matches(values, suspects), key=lambda match: np.count_nonzero(match[2]))
        found: dict[int, Summary] = {}
        explained = {column for column, _, _ in matches}
        for column, kind, outside in matches:
            if column not in found:
                aside = [at for at, out in zip(suspects, outside, strict=True) if out]
                unexplained = len(set(aside) - explained)
                surprise = _surprise(values, column, kind, aside) - unexplained * math.log(len(suspects))
                found[column] = Summary(kind, surprise)
        return found | _rarer_summaries(values, [at for at in suspects if at not in found], list(found))


def _matches(values: Floats, suspects: list[int]) -> Iterator[tuple[int, str, Bools]]:
    """Yield a column, its kind, and the suspects that must be set aside for it to be that."""
    edge, inner = values[:, suspects], np.delete(values, suspects, axis=1)
    outside = (np.arange(1, 1 << len(suspects))[:, None] >> np.arange(len(suspects)) & 1).astype(bool)
    outside = outside[values.shape[1] - outside.sum(axis=1) >= 2]
    steps = np.array([_step(column) for column in edge.T])
    screened = _statistics(inner[:_SCREENING_ROWS], edge[:_SCREENING_ROWS], outside)
    for kind, statistic in screened.items():
        slack = _slack(kind, steps, _step(values[:_SCREENING_ROWS]), values.shape[1])
        passed = _equal(statistic[:, :, None], edge[:_SCREENING_ROWS, None, :], slack).all(axis=0) & outside
        if not len(tried := np.flatnonzero(passed.any(axis=1))):
            continue
        whole = _statistics(inner, edge, outside[tried])[kind]
        for at in np.flatnonzero(passed.any(axis=0) & np.isfinite(edge).any(axis=0)):
            holds = _equal(whole, edge[:, at, None], slack[at]).all(axis=0) & passed[tried, at]
            if holds.any():
                yield suspects[at], kind, min(outside[tried[holds]], key=np.count_nonzero)


def _statistics(inner: Floats, edge: Floats, outside: Bools) -> dict[str, Floats]:
    """Return each statistic as `[row, set]`, over the inner columns and the suspects that are not in the set."""
    kept = np.where(outside, np.nan, edge[:, None, :])
    total = np.nansum(inner, axis=1)[:, None] + np.nansum(kept, axis=2)
    count = np.isfinite(inner).sum(axis=1)[:, None] + np.isfinite(kept).sum(axis=2)
    return {
        "least": np.fmin(np.fmin.reduce(inner, axis=1, initial=np.nan)[:, None], np.fmin.reduce(kept, axis=2)),
        "greatest": np.fmax(np.fmax.reduce(inner, axis=1, initial=np.nan)[:, None], np.fmax.reduce(kept, axis=2)),
        "sum": np.where(count > 0, total, np.nan),
        "mean": total / count,
    }


def _rarer_summaries(values: Floats, suspects: list[int], aside: list[int]) -> dict[int, Summary]:
    """These cannot be put together from parts, so only the summaries found so far are set aside."""
    found = {}
    for column in suspects if values.shape[1] - len(aside) > 3 else ():
        for rows in (values[:_SCREENING_ROWS], values):
            others, own = np.delete(rows, [*aside, column], axis=1), rows[:, column]
            slack, statistics = _step(own) * 0.501, _rarer_statistics(others)
            kinds = [kind for kind, statistic in statistics if _equal(statistic, own, slack).all()]
            if not kinds or not np.isfinite(own).any():
                break
        else:
            found[column] = Summary(kinds[0], _surprise(values, column, kinds[0], [*aside, column]))
    return found


def _rarer_statistics(values: Floats) -> Iterator[tuple[str, Floats]]:
    ordered, count, rows = np.sort(values, axis=1), np.isfinite(values).sum(axis=1), np.arange(len(values))
    squares = np.nansum((values - (np.nansum(values, axis=1) / count)[:, None]) ** 2, axis=1)
    nearest = (values == ordered[:, :1]).argmax(axis=1)
    yield "median", (ordered[rows, (count - 1) // 2] + ordered[rows, count // 2]) / 2
    yield "second least", ordered[:, 1]
    yield "range", ordered[rows, count - 1] - ordered[:, 0]
    yield from (("standard deviation", np.sqrt(squares / (count - freedom))) for freedom in (0, 1))
    yield from (("position of the least", nearest + first) for first in (0.0, 1.0))


def _step(values: Floats) -> float:
    """Return the unit to which these values are rounded."""
    units = values[np.isfinite(values)][:1000, None] / _STEPS
    fits = (np.abs(units - np.round(units)) < 1e-4).all(axis=0)
    return float(_STEPS[fits.argmax() if fits.any() else -1])


def _slack(kind: str, own_steps: Floats, step: float, columns: int) -> Floats:
    """A summary may be rounded, and made from costs that were rounded afterwards."""
    if kind in ("least", "greatest"):
        return np.where(own_steps > step, own_steps * 0.501, 0.0)
    return own_steps * 0.501 + (step < 1) * step * (math.sqrt(columns) if kind == "sum" else 0.5)


def _equal(statistic: Floats, values: Floats, slack: Array | float) -> Bools:
    nothing = np.isnan(statistic) & ~(values > 0)  # a spreadsheet's summary of empty cells is 0
    return nothing | (np.abs(statistic - values) <= slack + 1e-6 * np.abs(values))


def _surprise(values: Floats, column: int, kind: str, aside: list[int]) -> float:
    """Count the rows that are independent evidence, each by how seldom two costs agree as closely."""
    own, others = values[:, column], np.delete(values, aside, axis=1)
    different = np.unique(others[np.isfinite(others)])
    copied = (others == own[:, None]) | np.isnan(own)[:, None]
    if len(different) < _FEWEST_VALUES or copied.all(axis=0).any():
        return 0.0
    low, high = np.nanmin(others, axis=1, keepdims=True), np.nanmax(others, axis=1, keepdims=True)
    shapes = {row.tobytes() for row in np.nan_to_num((others - low) / (high - low), nan=-1).round(6)}
    if kind.startswith("position"):
        return (len(own) - np.unique(own, return_counts=True)[1].max()) * math.log(others.shape[1])
    rows = min(len(shapes), len(np.unique(own[np.isfinite(own)])))
    spread = np.nanmedian(high - low) / _step(own)
    return rows * math.log(min(max(np.nan_to_num(spread), 2), len(different)))
