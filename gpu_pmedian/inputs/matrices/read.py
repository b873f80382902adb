"""Ready costs, from an array, a frame or a file."""

from __future__ import annotations

import json
import os
import tokenize
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gpu_pmedian.base.arrays import Array
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.base.memory import release_freed
from gpu_pmedian.inputs import limits
from gpu_pmedian.inputs.matrices.long import ColumnNames, is_long, read_long
from gpu_pmedian.inputs.matrices.matrix_file import MatrixFile, pieces, refuse_bad_costs, sentinel_warning
from gpu_pmedian.inputs.matrices.wide import read_wide
from gpu_pmedian.inputs.tables.sources import format_of, read_batches
from gpu_pmedian.inputs.tables.vector import is_frame


def is_tabular(source: Any) -> bool:
    """Whether this is a path or a frame, and not an array."""
    return isinstance(source, str | os.PathLike) or is_frame(source)


def read_matrix(source: Any, named: ColumnNames, demand_ids: Array | None = None) -> MatrixFile:
    """Read and check costs in any form. `demand_ids` help to tell which column holds the origins."""
    form = format_of(source) if is_tabular(source) else "array"
    path = None if form in ("array", "frame") else limits.check_file(source, limits.MATRIX_BYTES)
    if form in ("array", "npy"):
        name = str(path or "The matrix")
        if named != ColumnNames():
            raise InputError(f"{name} is an array without column names; leave out the options that name columns.")
        matrix = MatrixFile(name, _checked(_as_array(source) if path is None else map_array(path), name))
    else:
        batches = read_batches(source)
        first = next(batches)
        if is_long(first, named):
            matrix = read_long(first, batches, named, demand_ids)
        else:
            matrix = read_wide(first, batches, named.origin, named.weight, demand_ids)
        del first
        release_freed()
    return replace(
        matrix,
        warnings=(*matrix.warnings, *sentinel_warning(matrix.costs, matrix.name)),
        files=() if path is None else (path,),
        unit=_own_unit(path) if path and form == "parquet" else None,
    )


def _own_unit(path: Path) -> str | None:
    """Return the unit that the `matrix` command stored."""
    import pyarrow.parquet as pq

    try:
        about = json.loads((pq.read_schema(path).metadata or {})[b"gpu_pmedian"])
        version, unit = about["format_version"], about["unit"]
    except (KeyError, TypeError, ValueError):
        return None
    if version != 1:
        raise InputError(f"{path} is in format {version!r}, which this version cannot read; upgrade gpu-pmedian.")
    return unit if unit in ("m", "min") else None


def _as_array(source: Any) -> Array:
    if hasattr(source, "nnz"):
        raise InputError("The matrix is sparse, so a zero may mean free or unreachable; give a dense array with inf.")
    try:
        if isinstance(source, np.ma.MaskedArray):
            return np.ma.filled(source.astype(np.float64), np.inf)
        costs = source if isinstance(source, np.memmap) else np.asarray(source)
        return costs if costs.dtype.kind in "fiuc" else costs.astype(np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"The matrix must be rows of numbers, all of one length ({error}).") from error


def map_array(path: Path) -> Array:
    """Map a .npy file read-only, however large."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about headers that Python 2 wrote
            return np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, OSError, EOFError, OverflowError, SyntaxError, TypeError, tokenize.TokenError) as error:
        if "object" in str(error).lower():
            raise InputError(f"{path} holds pickled objects, which are never loaded; save it as floats.") from error
        raise limits.damaged(path, error) from error


def _checked(costs: Array, name: str) -> Array:
    if costs.ndim != 2 or not costs.size or costs.dtype.kind not in "fiu":
        raise InputError(
            f"{name} has the shape {costs.shape} and the type {costs.dtype}; it needs real numbers, "
            "a row for each demand point and a column for each candidate."
        )
    limits.check_count(max(costs.shape), limits.POINTS, "rows or columns", name)
    turned = costs.flags.f_contiguous and not costs.flags.c_contiguous
    for first, piece in pieces(costs.T if turned else costs):

        def fault(line: int, across: int, reason: str, first: int = first) -> InputError:
            row, column = (across, first + line) if turned else (first + line, across)
            return InputError(f"{name}, row {row}, column {column} (counted from 0): {costs[row, column]:g} {reason}.")

        refuse_bad_costs(piece, fault)
    return costs
