"""A sheet of an Excel workbook, in batches of text cells."""

from __future__ import annotations

import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import closing
from itertools import chain, islice
from pathlib import Path
from typing import Any

from gpu_pmedian.base.errors import InputError
from gpu_pmedian.inputs import ids, limits
from gpu_pmedian.inputs.tables.layout import Row, batches_of, blank_table, filled
from gpu_pmedian.inputs.tables.numbers import is_number
from gpu_pmedian.inputs.tables.table import SAMPLE, Table

log = logging.getLogger("gpu_pmedian")

_SHEET_ROWS = 1 << 20  # Excel's own limit


def is_workbook(path: Path) -> bool:
    """Whether this file is an xlsx workbook, whatever its name."""
    return limits.signature(path).startswith(b"PK\x03\x04") and "xl/workbook.xml" in limits.zip_members(path)


def read_workbook(path: Path, sheet: str | None, option: str | None) -> Iterator[Table]:
    """Yield the rows below the header, of the named sheet or the only one that holds a table."""
    import openpyxl

    limits.zip_members(path, limits.WORKBOOK_BYTES)
    try:
        with path.open("rb") as file:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about styles
                book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            with closing(book):
                rows = _rows(_choose_sheet(book.worksheets, sheet, option, path))
                sample = list(islice(rows, SAMPLE))
                width = max((len(cells) for _, cells in sample), default=0)
                sample = [(number, cells + [""] * (width - len(cells))) for number, cells in sample]
                blank = blank_table(str(path), sample, "")
                yield from batches_of(blank, (row for row in chain(sample, rows) if row[0] > (blank.header_row or 0)))
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets through whatever its XML and zip readers raise
        raise limits.damaged(path, error) from error


def _choose_sheet(sheets: list[Any], name: str | None, option: str | None, path: Path) -> Any:
    if name is not None:
        fitting = [sheet for sheet in sheets if sheet.title.casefold() == name.casefold()]
    else:
        shown = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
        samples = [(sheet, [filled(cells) for _, cells in islice(_rows(sheet), 50)]) for sheet in shown]
        tables = [
            sheet
            for sheet, rows in samples
            if len(rows) > 1 and any(len(cells) > 1 and any(map(is_number, cells)) for cells in rows)
        ]
        fitting = tables or [sheet for sheet, rows in samples if rows] or shown[:1]
    if len(fitting) != 1:
        fault = "has several sheets with tables" if name is None else f"has no sheet {name!r}"
        remedy = f"choose one with {option}" if option else "save the one you want as a file of its own"
        raise InputError(f"{path} {fault}; {remedy}: {ids.listing([sheet.title for sheet in fitting or sheets], 20)}.")
    if len(sheets) > 1:
        log.info("%s: using sheet %r.", path, fitting[0].title)
    return fitting[0]


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some writers state them wrongly
    for number, row in enumerate(islice(sheet.iter_rows(), _SHEET_ROWS), 1):
        cells = [_text(cell) for cell in row]
        while cells and not cells[-1].strip():
            cells.pop()
        if cells:
            yield number, cells


def _text(cell: Any) -> str:
    """Return a cell's full value, with the leading zeros that its format shows."""
    text = ids.as_id(cell.value)
    if type(cell.value) in (int, float) and (zeros := re.fullmatch(r"(00+)(\.0+)?", cell.number_format or "")):
        whole, _, decimals = text.partition(".")
        decimals = decimals.ljust(len(zeros[2] or ".") - 1, "0")
        return f"{whole.zfill(len(zeros[1]))}.{decimals}".rstrip(".")
    return text
