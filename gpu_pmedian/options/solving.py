"""What is asked of a solve, of an evaluation and of a study."""

import json
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Annotated, Any

from gpu_pmedian.base.errors import InputError
from gpu_pmedian.options.checks import number, whole
from gpu_pmedian.options.definition import Option, Options
from gpu_pmedian.options.resources import Threads

METHODS = ("auto", "greedy", "swap", "anneal", "genetic", "exact")
PROVING = ("auto", "exact")

Numbers = int | str | Iterable[int]

_GAP = number(lambda gap: 0 <= gap < 1, "a share from 0 to below 1, such as 0.001 for 0.1%")
_SECONDS = number(lambda seconds: seconds >= 0, "a number of seconds, 0 or more")
_COST = number(lambda cost: cost >= 0, "a cost of 0 or more")


def out_path(text: str) -> Path:
    """Read `--out`."""
    if not text.strip():  # as from an unset shell variable; Path("") would be the working folder
        raise InputError("--out is empty; give a path.")
    return Path(text).expanduser()


def _settings(pairs: Sequence[str]) -> dict[str, Any]:
    settings = {}
    for pair in pairs:
        name, _, text = (part.strip() for part in pair.partition("="))
        if not name or not text:
            raise InputError(f"--set: {pair!r} is not of the form NAME=VALUE, such as population=100.")
        try:
            settings[name.replace("-", "_")] = float(text) if text[0] == "." else json.loads(text)
        except ValueError:
            raise InputError(f"--set: the value in {pair!r} is not a number, true or false.") from None
    return settings


@dataclass(frozen=True, kw_only=True)
class SolvingOptions(Options):
    """What one solve and each cell of a study have in common."""

    gap: Annotated[float, Option("Stop at this relative gap; 0 closes it fully.", "G", check=_GAP)] = 1e-6
    time_limit: Annotated[float, Option("Stop after this many seconds of solving.", "S", check=_SECONDS)] = 300.0
    seed: Annotated[int, Option("The same seed gives the same sites.", "N", check=whole(0))] = 0
    existing: Annotated[Any, Option("Sites that stay open. They count towards p.", "FILE|ID,...", is_file=True)] = None
    max_cost: Annotated[float | None, Option("Nobody with a weight travels further than this.", "C", check=_COST)] = (
        None
    )
    settings: Annotated[
        Mapping[str, Any] | None,
        Option("A setting of the method. May be repeated.", "NAME=VALUE", flag="--set", parse=_settings, repeated=True),
    ] = None


@dataclass(frozen=True)
class SolveOptions(SolvingOptions):
    p: Annotated[int | None, Option("The number of sites, existing ones included.", "N", flag="-p", check=whole(1))] = (
        None
    )
    _: KW_ONLY
    method: Annotated[str, Option("auto searches and proves; exact is SCIP alone.", choices=METHODS)] = "auto"


@dataclass(frozen=True)
class EvaluateOptions(Options):
    sites: Annotated[Any, Option("A file of places, or candidates' ids.", "FILE|ID,...", is_file=True)]
    _: KW_ONLY
    threads: Threads = None


@dataclass(frozen=True, kw_only=True)
class StudyOptions(SolvingOptions):
    """`studies.plan` expands the ranges."""

    p: Annotated[
        Numbers | None, Option("Numbers of sites, both ends included.  [default: 5:50:5]", "5:50:5|5,10,20", flag="-p")
    ] = None
    levels: Annotated[Numbers | None, Option("Road levels, both ends included.  [default: every one]", "0:9|0,4,9")] = (
        None
    )
    methods: Annotated[
        str | Sequence[str] | None, Option("Also swap.  [default: auto,greedy,anneal,genetic,exact]", "M,...")
    ] = None
    exact_levels: Annotated[
        Numbers | None, Option("The levels for method exact.  [default: the sparsest]", "0:2|0,1")
    ] = None
    out: Annotated[
        str | os.PathLike[str] | None, Option("The folder for the results and the saved cells.", "DIR", parse=out_path)
    ] = None
