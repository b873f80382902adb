"""How files of places and of ready costs are read."""

from dataclasses import dataclass
from typing import Annotated, Any

from gpu_pmedian.options.definition import Idle, Option, Options

_NO_DEMAND = Idle("without --demand", lambda given: getattr(given, "demand", True) is None, tolerated=True)


@dataclass(frozen=True, kw_only=True)
class PlaceOptions(Options):
    """For the demand, and for other files of places."""

    demand_layer: Annotated[str | None, Option("The layer of the demand file.", "L", idle=_NO_DEMAND)] = None
    weight_column: Annotated[
        str | None, Option("The demand's weights, or none for 1 each. Default: detected.", "C")
    ] = None
    crs: Annotated[Any, Option("The coordinate system of files that carry none, such as EPSG:25833.", "CRS")] = None


@dataclass(frozen=True, kw_only=True)
class MatrixOptions(PlaceOptions):
    """For ready costs."""

    origin_column: Annotated[str | None, Option("A long matrix's demand points. Default: detected.", "C")] = None
    site_column: Annotated[str | None, Option("A long matrix's candidates. Default: detected.", "C")] = None
    cost_column: Annotated[str | None, Option("A long matrix's costs. Default: detected.", "C")] = None
