"""How roads are read, where sites may stand on them, and what a trip costs."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

from gpu_pmedian.base.errors import InputError
from gpu_pmedian.options.checks import at_least
from gpu_pmedian.options.definition import Idle, Option
from gpu_pmedian.options.files import PlaceOptions

Candidates = Annotated[
    Any, Option("Where sites may stand. Default: grid rule, or demand points.", "FILE|all", is_file=True)
]

_NO_GRID = Idle(
    "with --candidates, which replaces the grid rule", lambda given: given.candidates is not None, tolerated=True
)
_NO_TIME = Idle("without --cost time", lambda given: given.cost != "time")
_TWO_WAY = Idle("with --ignore-oneway", lambda given: given.ignore_oneway)


def _metres(value: Any, flag: str) -> float:
    return at_least(0)(value or 0.0, flag)


def _text(value: Any, flag: str) -> str:
    if not isinstance(value, str):
        raise InputError(f"{flag} is {value!r}; give a SQL condition as text, or all.")
    return value


def _folder(value: Any, flag: str) -> str:
    text = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(text, str) or not text.strip() or "\0" in text:
        raise InputError(f"{flag} is {value!r}; give the path of a folder.")
    return text


@dataclass(frozen=True, kw_only=True)
class RoadOptions(PlaceOptions):
    """Everything about a problem on roads but its two files."""

    candidates: Candidates = None
    level: Annotated[int | None, Option("Candidates lie on the first L + 1 classes. Default: all.", "L")] = None
    grid: Annotated[float, Option("One candidate in each cell of this many metres.", "M", idle=_NO_GRID)] = 500.0
    nested: Annotated[bool, Option("Add the candidates of all sparser levels.", idle=_NO_GRID)] = False
    sites_where: Annotated[
        str | None, Option("The roads on which candidates may lie. Default: ordinary roads.", "SQL|all", check=_text)
    ] = None
    class_column: Annotated[str | None, Option("The roads' classes. Default: detected.", "C")] = None
    class_order: Annotated[str | Sequence[str] | None, Option("Road classes, most important first.", "A,B,...")] = None
    where: Annotated[str | None, Option("Use only the roads that meet this condition.", "SQL")] = None
    roads_layer: Annotated[str | None, Option("The layer of the road file.", "L")] = None
    mode: Annotated[str, Option("How people travel.", choices=("drive", "walk", "bike"))] = "drive"
    cost: Annotated[str, Option("Metres or minutes.", choices=("length", "time"))] = "length"
    time_column: Annotated[
        str | Sequence[str] | None,
        Option("The roads' minutes, there and back, for --cost time. Default: detected.", "C[,C]", idle=_NO_TIME),
    ] = None
    speed_column: Annotated[
        str | None, Option("The roads' speeds, for --cost time. Default: detected.", "C", idle=_NO_TIME)
    ] = None
    speeds: Annotated[
        str | Mapping[str, float] | None,
        Option("Speeds by road class, for --cost time.", "CLASS=KMH,...", idle=_NO_TIME),
    ] = None
    direction: Annotated[str, Option("Who travels.", choices=("to-site", "from-site"))] = "to-site"
    oneway_column: Annotated[str | None, Option("The roads' one-way marks. Default: detected.", "C", idle=_TWO_WAY)] = (
        None
    )
    ignore_oneway: Annotated[bool, Option("Treat every road as two-way.")] = False
    snap: Annotated[
        str, Option("Homes use the nearest ordinary road, or the nearest node of any.", choices=("road", "node"))
    ] = "road"
    islands: Annotated[
        str, Option("The islands that keep their people and need a site of their own.", choices=("auto", "all", "none"))
    ] = "auto"
    barriers: Annotated[
        Any, Option("Polygons that nothing crosses, such as a flood. Roads that touch one close.", "FILE", is_file=True)
    ] = None
    count_access: Annotated[bool, Option("Count the way from home to the road.")] = False
    join_ends: Annotated[float, Option("Join each loose road end to a road within M metres.", "M", check=_metres)] = 0.0
    join_crossings: Annotated[bool, Option("Join roads where they cross on one layer.")] = False
    cache: Annotated[
        str | os.PathLike[str] | None, Option("Keep the built network here for the next run.", "DIR", check=_folder)
    ] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.candidates is None:
            object.__setattr__(self, "grid", at_least(0.1)(self.grid, "--grid"))
