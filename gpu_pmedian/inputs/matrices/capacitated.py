"""OR-Library's file of capacitated p-median problems, such as pmedcap1.txt."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gpu_pmedian.base.arrays import Floats
from gpu_pmedian.base.errors import InputError

Line = tuple[int, str]


@dataclass(frozen=True)
class Capacitated:
    """One of the problems. Its points are numbered from 1."""

    path: Path
    p: int
    capacity: float
    xy: Floats
    loads: Floats


def is_capacitated(lines: list[Line]) -> bool:
    return [len(line.split()) for _, line in lines[:4]] == [1, 2, 3, 4]


def read_capacitated(path: Path, lines: list[Line], instance: int | None) -> Capacitated:
    """Read the number of problems, and for each `number best`, `points p capacity` and lines `point x y load`."""
    count, at = int(_numbers(path, lines, 0, "problems")[0]), 1
    if instance is None and count != 1:
        raise InputError(f"{path} holds {count} capacitated problems; choose one, from --instance 1 to {count}.")
    if (instance or 1) > count:
        raise InputError(f"--instance is {instance}, but {path} holds {count}; give a number from 1 to {count}.")
    for _ in range(instance or 1):
        _numbers(path, lines, at, "number best")
        points, p, capacity = _numbers(path, lines, at + 1, "points p capacity")
        if points % 1 or p % 1 or not 1 <= p <= points or capacity < 0:
            raise InputError(
                f"{path}, line {lines[at + 1][0]}: p must be from 1 to the points, and the capacity 0 or more."
            )
        first, at = at + 2, at + 2 + int(points)
    table = np.array([_numbers(path, lines, row, "point x y load") for row in range(first, at)])
    if (wrong := (table[:, 0] != np.arange(1, len(table) + 1)) | (table[:, 3] < 0)).any():
        number, row = lines[first + int(wrong.argmax())][0], int(wrong.argmax()) + 1
        raise InputError(f"{path}, line {number}: expected point {row}, with a load of 0 or more.")
    return Capacitated(path, int(p), capacity, table[:, 1:3].copy(), table[:, 3].copy())


def _numbers(path: Path, lines: list[Line], at: int, expected: str) -> list[float]:
    if at >= len(lines):
        raise InputError(f"{path} ends before its last capacitated problem does; see whether it was cut short.")
    number, line = lines[at]
    try:
        values = [float(word) for word in line.split()]
    except ValueError:
        values = []
    if len(values) != len(expected.split()) or not all(abs(value) < 1e15 for value in values):
        raise InputError(f"{path}, line {number}: found {line[:60]!r}, but expected numbers for: {expected}.")
    return values
