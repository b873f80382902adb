"""Numbers as people write them: 1234.5, 1,234.5, 1.234,5, 1 234,5 and 1'234.5."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpu_pmedian.base.arrays import Array, Floats
from gpu_pmedian.inputs.tables.durations import is_duration, parse_minutes

UNSAVED = "=formula in "
"""With the cell's name, what stands for a formula whose value the workbook does not hold."""

MISSING = ("", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "-", "\u2013", "\u2014", "..", "unreachable")
_FOREIGN = {"\u2212": "-", "∞": "inf"} | {chr(ord(plain) + 0xFEE0): plain for plain in "0123456789.,-"}  # full width
_TO_PLAIN = str.maketrans(_FOREIGN)
_INFINITE = "[+-]?inf(?:inity)?"
_SPACERS = "[ '_\xa0\u2009\u202f\u2019]"


def _pattern(decimal: str, group: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(?:(?:[{group}]\d{{2,3}})*[{group}]\d{{3}}|(?:{_SPACERS}\d{{3}})+)"
    return rf"[+-]?(?:(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[+-]?\d+)?"


_STYLES = {".": _pattern(".", ","), ",": _pattern(",", ".")}  # by decimal mark
_COMPILED = {mark: re.compile(pattern, re.IGNORECASE | re.ASCII) for mark, pattern in _STYLES.items()}


@dataclass(frozen=True)
class Notation:
    """What the rest of a file says about a number such as 1.234."""

    separator: str = ""
    decimal: str | None = None  # the mark that its unambiguous numbers agree on


class NumberError(Exception):
    """The value at `position` cannot be read. `fault` continues a sentence that begins with the value."""

    def __init__(self, position: int, fault: str) -> None:
        self.position, self.fault = position, fault


def is_number(text: str) -> bool:
    """Whether the text is a number in some style."""
    return len(text) < 100 and any(style.fullmatch(text.strip().translate(_TO_PLAIN)) for style in _COMPILED.values())


def is_text(text: str) -> bool:
    """Whether the text is neither a value nor a way of writing that there is none."""
    if text.isascii() and text.replace(".", "", 1).isdigit() and len(text) < 100:  # most cells, and quickly
        return False
    word = text.strip().lower()
    return not (word in MISSING or word == "∞" or re.fullmatch(_INFINITE, word) or is_value(text))


def is_value(text: str) -> bool:
    """Whether the text is a number, a duration, or a formula that would give one."""
    return is_number(text) or is_duration(text.strip()) or text.startswith(UNSAVED)


def find_notation(cells: Iterable[str], separator: str) -> Notation:
    """Learn the decimal mark from a sample of cells. Codes with leading zeros are no evidence."""
    marks: set[str] = set()
    for cell in map(str.strip, cells):
        if len(cell) < 100 and ("." in cell or "," in cell) and not re.match(r"0\d", cell):
            fitting = [mark for mark, style in _COMPILED.items() if style.fullmatch(cell)]
            marks.update(fitting if len(fitting) == 1 else ())
    return Notation(separator, marks.pop() if len(marks) == 1 else None)


def parse_numbers(values: pa.Array, notation: Notation, small: bool = False) -> Floats:
    """Return the numbers, NaN where missing. `small` says that none reaches 1,000, as with degrees."""
    if pa.types.is_dictionary(values.type):
        values = values.dictionary_decode()
    if pa.types.is_duration(values.type):
        return _floats(values.cast(pa.int64())) / {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}[values.type.unit]
    if not (pa.types.is_string(values.type) or pa.types.is_large_string(values.type)):
        try:
            return _floats(values)
        except pa.ArrowException:
            raise NumberError(0, "is not a number; store the column as numbers") from None
    dot_is_decimal = notation.decimal == "." or (notation.decimal is None and notation.separator != ";")
    if dot_is_decimal or not pc.any(pc.match_substring(values, ".")).as_py():
        try:
            _floats(values[:100])  # a cast that fails everywhere is slow to say so
            return _floats(values)
        except pa.ArrowInvalid:
            pass
    return _parse_styled(values, notation, small)


def parse_costs(values: pa.Array, notation: Notation) -> Floats:
    """Return numbers as they are, or durations as minutes."""
    if pa.types.is_time(values.type) or (pa.types.is_dictionary(values.type) and len(values.dictionary)):
        values = values.cast(pa.string()) if pa.types.is_time(values.type) else values.dictionary_decode()
    first = values[0].as_py() if len(values) else None
    if not (isinstance(first, str) and is_duration(first)):
        try:
            return parse_numbers(values, notation)
        except NumberError as error:
            if not (isinstance(cell := values[error.position].as_py(), str) and is_duration(cell.strip())):
                raise
    coded = pc.utf8_trim_whitespace(values.fill_null("")).dictionary_encode()  # durations repeat, and parse slowly
    minutes, codes = parse_minutes(coded.dictionary), coded.indices.to_numpy()
    for code in np.flatnonzero(np.isnan(minutes)):
        word = coded.dictionary[code].as_py().lower()
        if word not in (*MISSING, "nat", "0", "inf"):
            raise NumberError(int((codes == code).argmax()), "is not a duration as the others are; write it as 0:04:00")
        minutes[code] = float(word) if word in ("0", "inf") else np.nan
    return minutes[codes]


def _floats(values: pa.Array) -> Floats:
    return values.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)


def _matches(text: pa.Array, pattern: str) -> Array:
    return pc.match_substring_regex(text, pattern).fill_null(False).to_numpy(zero_copy_only=False)


def _parse_styled(values: pa.Array, notation: Notation, small: bool) -> Floats:
    text = pc.utf8_lower(pc.utf8_trim_whitespace(values))
    if not pc.all(pc.string_is_ascii(text)).as_py():
        for foreign, plain in _FOREIGN.items():
            text = pc.replace_substring(text, foreign, plain)
    text = pc.if_else(pc.is_in(text, pa.array(MISSING, text.type)), None, text)
    given = text.is_valid().to_numpy(zero_copy_only=False)
    wrong = {mark: given & ~_matches(text, f"^(?:{style}|{_INFINITE})$") for mark, style in _STYLES.items()}
    fitting = [mark for mark in wrong if not wrong[mark].any()]
    if not fitting:
        if (never := wrong["."] & wrong[","]).any():
            raise NumberError(int(never.argmax()), "is not a number; correct it")
        rarer = min(wrong.values(), key=np.count_nonzero)
        raise NumberError(int(rarer.argmax()), "has another decimal mark than the other rows; use one throughout")
    decimal = fitting[0] if len(fitting) == 1 else _settle(text, given, notation, small)
    text = pc.replace_substring_regex(text, f"{_SPACERS}|[{',' if decimal == '.' else '.'}]", "")
    return _floats(pc.replace_substring(text, ",", "."))


def _settle(text: pa.Array, given: Array, notation: Notation, small: bool) -> str:
    """Choose the decimal mark of a column in which every mark is followed by exactly three digits."""
    commas, dots = _matches(text, ","), _matches(text, r"\.")
    marked = commas | dots
    if not marked.any():
        return "."
    if not (commas.any() and dots.any()):
        mark = "," if commas.any() else "."
        if small or notation.decimal:
            return mark if small else notation.decimal or mark
        some_bare = (given & ~marked).any()  # 950 beside 1,234 is how thousands look, and decimals rarely do
        if notation.separator == ";":
            if mark == "," and not some_bare:
                return ","
        elif mark == "." or some_bare or notation.separator == ",":
            return "."
    raise NumberError(
        int(marked.argmax()),
        "may have three decimals or a thousands separator; save the file without thousands separators, "
        "or with another number of decimals",
    )
