"""The five kinds of INPUT. Each is the arguments of one `Problem.from_` method."""

from dataclasses import KW_ONLY, dataclass
from typing import Annotated, Any

from gpu_pmedian.base.errors import InputError
from gpu_pmedian.options.checks import whole
from gpu_pmedian.options.definition import Option, Options
from gpu_pmedian.options.files import AreaOptions, MatrixOptions, PlaceOptions
from gpu_pmedian.options.roads import Candidates, RoadOptions

Demand = Annotated[Any, Option("Where people are: a table, points, polygons or a GeoTIFF.", "FILE", is_file=True)]


def _file(flag: str, kind: str, text: str) -> Option:
    return Option(text, "FILE", flag=flag, python=f"Problem.from_{kind}", is_file=True)


@dataclass(frozen=True)
class RoadInput(RoadOptions):
    roads: Annotated[Any, Option("Road lines: a GIS file, GeoParquet, OpenStreetMap or GraphML.", "FILE", is_file=True)]
    demand: Demand


@dataclass(frozen=True)
class PointInput(PlaceOptions):
    demand: Demand
    candidates: Candidates = None


@dataclass(frozen=True)
class MatrixInput(MatrixOptions):
    costs: Annotated[Any, _file("--matrix", "matrix", "Ready costs, wide or long.")]
    weights: Any = None
    _: KW_ONLY
    demand: Demand = None
    candidates: Candidates = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.weights is not None and self.demand is not None:
            raise InputError("Both weights and demand say how much each row counts; give only one of them.")


@dataclass(frozen=True)
class OrlibInput(Options):
    path: Annotated[Any, _file("--orlib", "orlib", "An OR-Library p-median instance.")]
    _: KW_ONLY
    instance: Annotated[
        int | None, Option("Which of the capacitated problems in the --orlib file.", "N", check=whole(1))
    ] = None


@dataclass(frozen=True)
class TsplibInput(AreaOptions):
    path: Annotated[Any, _file("--tsplib", "tsplib", "A TSPLIB point set.")]


Input = RoadInput | PointInput | MatrixInput | OrlibInput | TsplibInput

KINDS: dict[str, type[Input]] = {
    "--roads": RoadInput,
    "--straight-line": PointInput,
    "--matrix": MatrixInput,
    "--orlib": OrlibInput,
    "--tsplib": TsplibInput,
}
"""By the flag that chooses each."""
