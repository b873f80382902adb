"""The cells of one sheet as text, at a cost that follows the cells that are filled."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from openpyxl.styles.numbers import BUILTIN_FORMATS, BUILTIN_FORMATS_MAX_SIZE
from openpyxl.utils import get_column_letter, range_boundaries
from openpyxl.worksheet._reader import FORMULA_TAG, VALUE_TAG, WorkSheetParser

from gpu_pmedian.inputs import ids, limits
from gpu_pmedian.inputs.tables.numbers import UNSAVED

Cells = tuple[int, dict[int, str]]
"""A row's number, and its filled cells by column, from 0."""

_ROWS, _COLUMNS = 1 << 20, 1 << 14  # Excel's own limits
_MERGED = re.compile(rb"mergeCell [^>]{0,50}?ref=[\"']([A-Z]{1,3}\d{1,7}:[A-Z]{1,3}\d{1,7})[\"']")
_COMPUTED = re.compile(rb"(?:</f>|<f [^>]{0,200}/>)<v>(?!0<)[^<]")


@dataclass(frozen=True, order=True)
class Merged:
    """Cells that show one value. Columns count from 0, and both ends belong to it."""

    top: int
    left: int
    bottom: int
    right: int
    name: str


class Sheet:
    """openpyxl's own rows pad each to its last styled cell, and tell neither of merged cells nor of lost values."""

    def __init__(self, sheet: Any, name: str) -> None:
        self._sheet, self._book, self._name = sheet, sheet.parent, name
        self.merged: list[Merged] = []
        self._zero_is_unsaved = False

    def survey(self) -> None:
        """Find the merged cells, which are listed after the rows, and see whether formulas were ever computed."""
        ranges, computed, tail = set(), False, b""
        with self._sheet._get_source() as source:
            while chunk := source.read(1 << 22):
                ranges.update(_MERGED.findall(tail + chunk))
                computed, tail = computed or bool(_COMPUTED.search(tail + chunk)), chunk[-300:]
                limits.check_count(len(ranges), _ROWS, "or more merged cells", self._name)
        for name in map(bytes.decode, ranges):
            left, top, right, bottom = range_boundaries(name)
            self.merged.append(Merged(top, left - 1, bottom, right - 1, name))
        self.merged.sort()
        # Programs that cannot compute store a 0 for every formula, and ask the spreadsheet to start afresh.
        afresh = re.search(rb'fullCalcOnLoad="(1|true)"', self._book._archive.read("xl/workbook.xml"))
        self._zero_is_unsaved = bool(afresh) and not computed

    def rows(self) -> Iterator[Cells]:
        """Yield the rows that hold anything."""
        book, characters = self._book, 0
        with self._sheet._get_source() as source:
            parser = _Parser(source, self._sheet._shared_strings, True, book.epoch, book._date_formats)
            parser.timedelta_formats, parser.zero_is_unsaved = book._timedelta_formats, self._zero_is_unsaved
            for number, row in parser.parse():
                texts = ((cell["column"] - 1, self._text(cell)) for cell in row if cell["value"] is not None)
                cells = {column: text for column, text in texts if text.strip() and column < _COLUMNS}
                characters += sum(map(len, cells.values()))  # a shared text is stored once
                limits.check_count(characters, limits.WORKBOOK_BYTES, "or more characters", self._name)
                if cells and number <= _ROWS:
                    yield number, cells

    def _text(self, cell: dict[str, Any]) -> str:
        """Return a cell's full value, with the leading zeros that its format shows."""
        text = ids.as_id(cell["value"])
        if type(cell["value"]) not in (int, float) or not cell["style_id"]:
            return text
        style = self._book._cell_styles[cell["style_id"]].numFmtId
        shown = BUILTIN_FORMATS.get(style, "")
        shown = (
            shown if style < BUILTIN_FORMATS_MAX_SIZE else self._book._number_formats[style - BUILTIN_FORMATS_MAX_SIZE]
        )
        if zeros := re.fullmatch(r"(00+)(\.0+)?", shown):
            whole, _, decimals = text.partition(".")
            decimals = decimals.ljust(len(zeros[2] or ".") - 1, "0")
            return f"{whole.zfill(len(zeros[1]))}.{decimals}".rstrip(".")
        return text


class _Parser(WorkSheetParser):
    zero_is_unsaved = False

    def parse_cell(self, element: Any) -> dict[str, Any]:
        cell = super().parse_cell(element)
        if element.find(FORMULA_TAG) is not None:
            saved = element.findtext(VALUE_TAG)
            empty_text = saved == "" and element.get("t") == "str"
            if (not saved and not empty_text) or (saved == "0" and self.zero_is_unsaved):
                cell["value"] = f"{UNSAVED}{get_column_letter(cell['column'])}{cell['row']}"
        return cell


def unmerged(rows: Iterable[Cells], merged: list[Merged], header_row: int | None) -> Iterator[Cells]:
    """Give merged cells the value that they show: downwards, and below the header sideways too, except in notes."""
    waiting, spreading = merged[::-1], list[tuple[Merged, str]]()
    for number, cells in rows:
        while waiting and waiting[-1].top <= number:
            span = waiting.pop()
            spreading += [(span, cells[span.left])] if span.top == number and span.left in cells else []
        spreading = [(span, text) for span, text in spreading if span.bottom >= number][:_COLUMNS]
        cells = {span.left: text for span, text in spreading} | cells
        if header_row is not None and number > header_row and len(cells) > 1:
            for span, text in spreading:
                cells = dict.fromkeys(range(span.left, min(span.right + 1, _COLUMNS)), text) | cells
        yield number, cells
