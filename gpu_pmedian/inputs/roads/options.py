"""The options that say how a road file is to be read, checked before anything is opened."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from gpu_pmedian.base.errors import InputError
from gpu_pmedian.inputs.roads.classes import CLASS_COLUMNS, class_key
from gpu_pmedian.inputs.roads.columns import as_text, named_column
from gpu_pmedian.inputs.roads.oneway import ONEWAY_COLUMNS
from gpu_pmedian.options.checks import at_least


@dataclass(frozen=True)
class ReadOptions:
    """What the readers need of the road options, with the lists parsed."""

    layer: str | None = None
    where: str | None = None
    class_column: str | None = None
    class_order: Sequence[str] | None = None
    oneway_column: str | None = None
    ignore_oneway: bool = False
    time: bool = False  # --cost time
    speed_column: str | None = None
    speeds: Mapping[str, float] = field(default_factory=dict)

    def named_columns(self) -> dict[str, str]:
        """Return the columns that were named, by option."""
        names = {
            "--class-column": self.class_column,
            "--oneway-column": self.oneway_column,
            "--speed-column": self.speed_column,
        }
        return {option: name for option, name in names.items() if name}

    def columns_to_read(self, label: str, available: Sequence[str]) -> list[str]:
        """Choose among a file's columns; national road files have dozens that say nothing of use here."""
        named = [named_column(label, available, name, option) for option, name in self.named_columns().items()]
        if self.time or (self.class_order and not self.class_column):
            return list(available)
        known = CLASS_COLUMNS + ONEWAY_COLUMNS
        return [name for name in available if name in named or name.strip().casefold() in known]


def parse_class_order(order: str | Sequence[Any] | None) -> list[str] | None:
    """Return the classes in `A,B,…` or in a sequence."""
    if order is None:
        return None
    names = [as_text(name) for name in (order.split(",") if isinstance(order, str) else order)]
    names = [name for name in names if name]
    if not names or len({class_key(name) for name in names}) < len(names):
        raise InputError(f"--class-order {order!r} must name each class once, most important first, such as A,B,C.")
    return names


def parse_speeds(speeds: str | Mapping[Any, float] | None) -> dict[str, float]:
    """Return km/h by class from `CLASS=KMH,…` or from a mapping."""
    if isinstance(speeds, str):
        pairs: list[Any] = [item.rpartition("=")[::2] for item in speeds.split(",") if item.strip()]
    else:
        pairs = list(dict(speeds or {}).items())
    parsed = {
        as_text(name): float(at_least(1e-3)(kmh, f"The speed of '{as_text(name) or kmh}' in --speeds"))
        for name, kmh in pairs
    }
    if "" in parsed or len({class_key(name) for name in parsed}) < len(pairs):
        raise InputError(f"--speeds {speeds!r} must give each class one speed in km/h, such as primary=70,service=20.")
    return parsed
