"""How files of places and of ready costs are read."""

import csv
import numbers
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated, Any

from gpu_pmedian.base.errors import InputError
from gpu_pmedian.options.definition import Idle, Option, Options

_NO_DEMAND = Idle("without --demand", lambda given: getattr(given, "demand", True) is None, tolerated=True)
_NO_DISTRICTS = Idle("without --districts", lambda given: given.districts is None)
_WIDE = Idle(
    "for a wide matrix",
    lambda given: given.matrix_form == "wide" or given.site_columns is not None,
)
_LONG = Idle("for a long matrix", lambda given: given.matrix_form == "long")


def _column_names(value: Any, flag: str) -> tuple[str, ...]:
    """Names in a list, or separated by commas. One that holds a comma is quoted."""
    if isinstance(value, str):
        value = next(csv.reader([" ".join(value.splitlines())], skipinitialspace=True), [])
    listed = value if isinstance(value, Iterable) else [value] if isinstance(value, numbers.Integral) else []
    names = tuple(str(name).strip() for name in listed if str(name).strip())
    if not names:
        raise InputError(f"{flag} names no column; give names separated by commas.")
    return names


@dataclass(frozen=True, kw_only=True)
class AreaOptions(Options):
    """Districts, and where new sites may stand."""

    districts: Annotated[
        Any, Option("Districts, for results by district: polygons, or a column of the demand.", "FILE|C", is_file=True)
    ] = None
    district_column: Annotated[
        str | None, Option("The names in the file of districts. Default: detected.", "C", idle=_NO_DISTRICTS)
    ] = None
    sites_in: Annotated[Any, Option("Polygons inside which new sites must lie.", "FILE", is_file=True)] = None
    sites_not_in: Annotated[Any, Option("Polygons inside which no new site may lie.", "FILE", is_file=True)] = None


@dataclass(frozen=True, kw_only=True)
class PlaceOptions(AreaOptions):
    """For the demand, and for other files of places."""

    demand_layer: Annotated[str | None, Option("The layer of the demand file.", "L", idle=_NO_DEMAND)] = None
    weight_column: Annotated[
        str | None, Option("The demand's weights, or none for 1 each. Default: detected.", "C")
    ] = None
    crs: Annotated[Any, Option("The coordinate system of files that carry none, such as EPSG:25833.", "CRS")] = None
    skip_unplaced: Annotated[bool, Option("Leave out rows of places that have no usable position.")] = False


@dataclass(frozen=True, kw_only=True)
class MatrixOptions(PlaceOptions):
    """For ready costs."""

    origin_column: Annotated[str | None, Option("A long matrix's demand points. Default: detected.", "C")] = None
    site_column: Annotated[str | None, Option("A long matrix's candidates. Default: detected.", "C", idle=_WIDE)] = None
    cost_column: Annotated[str | None, Option("A long matrix's costs. Default: detected.", "C", idle=_WIDE)] = None
    matrix_form: Annotated[
        str | None,
        Option("A column for each candidate, or a row for each pair. Default: detected.", choices=("wide", "long")),
    ] = None
    site_columns: Annotated[
        str | Iterable[Any] | None,
        Option("A wide matrix's candidates. Default: detected.", "A,B,...", check=_column_names, idle=_LONG),
    ] = None
    ignore_columns: Annotated[
        str | Iterable[Any] | None, Option("Columns of a matrix that hold no costs.", "A,B,...", check=_column_names)
    ] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if both := set(self.site_columns or ()) & set(self.ignore_columns or ()):
            raise InputError(f"{min(both)!r} is in both --site-columns and --ignore-columns; leave it out of one.")
