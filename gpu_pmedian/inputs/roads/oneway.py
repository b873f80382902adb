"""One-way streets, in the spellings of OpenStreetMap, Geofabrik, ArcGIS and transport models."""

from __future__ import annotations

import logging

import numpy as np

from gpu_pmedian.base.arrays import Ints
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.inputs.roads.columns import Column, find_columns, listed, read_column
from gpu_pmedian.inputs.roads.lines import Lines

log = logging.getLogger("gpu_pmedian")

BOTH, ALONG, AGAINST, CLOSED = 0, 1, -1, 2
_CERTAIN_COLUMNS = ("oneway", "one_way", "is_oneway", "dir_travel")
_LIKELY_COLUMNS = ("direction", "dir")  # these may as well hold a point of the compass
ONEWAY_COLUMNS = _CERTAIN_COLUMNS + _LIKELY_COLUMNS

_WORDS = {
    **dict.fromkeys(("", "0", "no", "n", "false", "b", "both", "none", "null", "nan"), BOTH),
    **dict.fromkeys(("reversible", "alternating"), BOTH),
    **dict.fromkeys(("1", "yes", "y", "true", "f", "ft", "forward"), ALONG),
    **dict.fromkeys(("-1", "reverse", "t", "tf", "backward"), AGAINST),
}


def osm_direction(oneway: str, highway: str, junction: str) -> int:
    """Return the direction of an OpenStreetMap way from its tags."""
    if oneway:
        return _WORDS.get(oneway.casefold(), BOTH)
    return ALONG if highway == "motorway" or junction in ("roundabout", "circular") else BOTH


def read_oneway(lines: Lines, column_name: str | None, warnings: list[str]) -> Ints:
    """Return BOTH, ALONG, AGAINST or CLOSED for each feature."""
    if column_name is None and lines.oneway is not None:
        log.info("%s: one-way streets as the file states them.", lines.label)
        return lines.oneway
    for name in [column_name] if column_name else find_columns(lines, ONEWAY_COLUMNS):
        column = read_column(lines.columns, name)
        words = _vocabulary(lines, column, warnings)
        meaning = {value: _direction(value, words) for value in column.values}
        unknown = sorted(value for value, direction in meaning.items() if direction is None)
        if not unknown:
            oneway = column.convert(meaning.get, np.int8)
            log.info("%s: %s one-way lines from column '%s'.", lines.label, f"{np.sum(abs(oneway) == 1):,}", name)
            return oneway
        if column_name or name.strip().casefold() in _CERTAIN_COLUMNS:
            row = np.argmax(column.codes == column.values.index(unknown[0]))
            raise InputError(
                f"{lines.label}, feature {lines.feature_ids[row]}: '{unknown[0]}' in column '{name}' is no direction. "
                "Use 1, yes or FT along the line, -1 or TF against it and 0, no or B for both, or give --ignore-oneway."
            )
        warnings.append(
            f"{lines.label}: column '{name}' is not read as one-way streets, since it has {listed(unknown)}."
        )
    log.info("%s: no column of one-way streets found, so all roads run both ways.", lines.label)
    return np.zeros(len(lines.feature_ids), dtype=np.int8)


def _direction(value: str, words: dict[str, int]) -> int | None:
    """Return what a value means. A line merged from parts that disagree runs both ways."""
    meanings = {words.get(part.strip().removesuffix(".0")) for part in value.casefold().split(";")}
    return meanings.pop() if len(meanings) == 1 else None if None in meanings else BOTH


def _vocabulary(lines: Lines, column: Column, warnings: list[str]) -> dict[str, int]:
    """Settle N, T and F, whose meaning depends on the company they keep."""
    present = {value.casefold() for value in column.values} - {""}
    if present & {"ft", "tf"} and not present & {"y", "yes"}:
        return _WORDS | {"n": CLOSED}
    geofabrik = find_columns(lines, ("fclass",)) or column.name.casefold() == "dir_travel"
    if present and present <= {"t", "f"} and not geofabrik and all(column.values):
        warnings.append(
            f"{lines.label}: T and F in column '{column.name}' are read as true and false. If they are directions, "
            "write TF and FT."
        )
        return _WORDS | {"t": ALONG, "f": BOTH}
    return _WORDS
