"""The unit of costs that were written as durations."""

from __future__ import annotations

import logging
from dataclasses import replace

import pyarrow as pa

from gpu_pmedian.inputs.matrices.matrix_file import MatrixFile
from gpu_pmedian.inputs.tables.durations import is_duration, is_short
from gpu_pmedian.inputs.tables.table import Table

log = logging.getLogger("gpu_pmedian")


def with_unit(matrix: MatrixFile, table: Table, columns: list[int]) -> MatrixFile:
    """Return the matrix with the unit that these columns of its first batch show."""
    if pa.types.is_duration(table.columns[columns[0]].type):
        log.info("%s: durations are counted in seconds.", matrix.name)
        return matrix
    durations = [cell for column in columns[:5] for cell in table.sample(column) if is_duration(cell)]
    if not durations:
        return matrix
    if all(map(is_short, durations)):
        warning = (
            f"{matrix.name}: costs such as {durations[0]!r} are counted in the unit before the colon, "
            "whether that is hours or minutes. Write them as 0:04:00 to have minutes."
        )
        return replace(matrix, warnings=(*matrix.warnings, warning))
    log.info("%s: durations such as %r are counted in minutes.", matrix.name, durations[0])
    return replace(matrix, unit="min")
