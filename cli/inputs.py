"""The options that describe INPUT, and which of them go together."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click import option

from gpu_pmedian_cli.options import Command, together

if TYPE_CHECKING:
    from gpu_pmedian.problem import Problem

INPUT_HELP = """\b
INPUT is one of:
  --roads FILE --demand FILE [--candidates FILE|all]
  --demand FILE --straight-line [--candidates FILE]
  --matrix FILE [--demand FILE]
  --orlib FILE
  --tsplib FILE"""

_KINDS = {"roads": "roads", "straight_line": "points", "matrix": "matrix", "orlib": "orlib", "tsplib": "tsplib"}
_DEMAND = {"demand", "demand_layer", "weight_column", "crs"}
_LONG_MATRIX = {"origin_column", "site_column", "cost_column"}
_GRID_RULE = {"grid", "level", "nested"}
_ROADS = {
    "class_column", "class_order", "where", "roads_layer", "cost", "speed_column", "speeds", "direction",
    "oneway_column", "ignore_oneway", "count_access", "join_ends", "join_crossings",
}  # fmt: skip
_ALLOWED = {
    "roads": {"candidates", *_DEMAND, *_GRID_RULE, *_ROADS},
    "straight_line": {"candidates", *_DEMAND},
    "matrix": {"candidates", *_DEMAND, *_LONG_MATRIX},
    "orlib": set(),
    "tsplib": set(),
}
_NAMES = sorted(set(_KINDS).union(*_ALLOWED.values()))
_FILES = ("roads", "demand", "candidates", "matrix", "orlib", "tsplib")

_options = together(
    option("--roads", metavar="FILE", help="Road lines: a GIS file, GeoParquet, OpenStreetMap or GraphML."),
    option("--demand", metavar="FILE", help="Where people are: a table, points, polygons or a GeoTIFF."),
    option("--candidates", metavar="FILE|all", help="Where sites may stand. Default: grid rule, or demand points."),
    option("--straight-line", is_flag=True, help="Measure straight lines instead of roads."),
    option("--matrix", metavar="FILE", help="Ready costs, wide or long."),
    option("--orlib", metavar="FILE", help="An OR-Library p-median instance."),
    option("--tsplib", metavar="FILE", help="A TSPLIB point set."),
    option("--weight-column", metavar="C", help="The demand's weights, or none for 1 each. Default: detected."),
    option("--demand-layer", metavar="L", help="The layer of the demand file."),
    option("--crs", metavar="CRS", help="The coordinate system of files that carry none, such as EPSG:25833."),
    option("--roads-layer", metavar="L", help="The layer of the road file."),
    option("--where", metavar="SQL", help="Use only the roads that meet this condition."),
    option("--class-column", metavar="C", help="The roads' classes. Default: detected."),
    option("--class-order", metavar="A,B,...", help="Road classes, most important first."),
    option("--grid", type=float, metavar="M", help="One candidate in each cell of this many metres.  [default: 500]"),
    option("--level", type=int, metavar="L", help="Candidates lie on the first L + 1 classes. Default: all."),
    option("--nested", is_flag=True, help="Add the candidates of all sparser levels."),
    option("--cost", type=click.Choice(["length", "time"]), help="Metres or minutes.  [default: length]"),
    option("--speed-column", metavar="C", help="The roads' speeds, for --cost time. Default: detected."),
    option("--speeds", metavar="CLASS=KMH,...", help="Speeds by road class, for --cost time."),
    option("--direction", type=click.Choice(["to-site", "from-site"]), help="Who travels.  [default: to-site]"),
    option("--oneway-column", metavar="C", help="The roads' one-way marks. Default: detected."),
    option("--ignore-oneway", is_flag=True, help="Treat every road as two-way."),
    option("--count-access", is_flag=True, help="Count the way from home to the road."),
    option("--join-ends", type=float, metavar="M", help="Join each loose road end to a road within M metres."),
    option("--join-crossings", is_flag=True, help="Join roads where they cross, bridges included."),
    option("--origin-column", metavar="C", help="A long matrix's demand points. Default: detected."),
    option("--site-column", metavar="C", help="A long matrix's candidates. Default: detected."),
    option("--cost-column", metavar="C", help="A long matrix's costs. Default: detected."),
)


@dataclass(frozen=True)
class Input:
    """What the user gave as INPUT."""

    kind: str  # the problem comes from `Problem.from_<kind>`
    arguments: dict[str, Any]  # the options that were given, by their Python names

    @property
    def files(self) -> list[Path]:
        return [Path(self.arguments[name]).expanduser() for name in _FILES if name in self.arguments]

    def load(self) -> Problem:
        from gpu_pmedian.problem import Problem

        keywords = dict(self.arguments)
        first = keywords.pop("demand" if self.kind == "points" else self.kind)
        return getattr(Problem, f"from_{self.kind}")(first, **keywords)


def input_options(command: Command) -> Command:
    """Add the options that become the command's `given`."""

    @functools.wraps(command)
    def collect(**options: Any) -> Any:
        values = {name: options.pop(name) for name in _NAMES}
        given = {name: value for name, value in values.items() if value is not None and value is not False}
        return command(given=_choose(given), **options)

    return _options(collect)


def _choose(given: dict[str, Any]) -> Input:
    sources = [name for name in _KINDS if name in given]
    if not sources:
        raise click.UsageError(f"Say where the costs come from: give one of {_flags(list(_KINDS), 'or')}.")
    if len(sources) > 1:
        raise click.UsageError(f"{_flags(sources)} each say where the costs come from; give only one of them.")
    source = sources[0]
    if source in ("roads", "straight_line") and "demand" not in given:
        raise click.UsageError(f"{_flags(sources)} needs --demand FILE, which says where the people are.")
    _refuse(set(given) - _ALLOWED[source] - {source}, f"with {_flags(sources)}")
    if "candidates" in given:
        _refuse(set(given) & {"grid", "nested"}, "with --candidates, which replaces the grid rule")
    if "demand" not in given:
        _refuse(set(given) & {"demand_layer"}, "without --demand")
    if given.get("cost") != "time":
        _refuse(set(given) & {"speed_column", "speeds"}, "without --cost time")
    if "ignore_oneway" in given:
        _refuse(set(given) & {"oneway_column"}, "with --ignore-oneway")
    given.pop("straight_line", None)
    return Input(_KINDS[source], given)


def _refuse(names: set[str], reason: str) -> None:
    if names:
        verb, them = ("has", "it") if len(names) == 1 else ("have", "them")
        raise click.UsageError(f"{_flags(sorted(names))} {verb} no meaning {reason}; leave {them} out.")


def _flags(names: list[str], word: str = "and") -> str:
    *others, last = ["--" + name.replace("_", "-") for name in names]
    return f"{', '.join(others)} {word} {last}" if others else last
