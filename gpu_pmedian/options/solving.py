"""What is asked of a solve, of an evaluation and of a study."""

import json
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Self

from gpu_pmedian.base.errors import InputError
from gpu_pmedian.options.capacities import CapacityOptions
from gpu_pmedian.options.checks import number, whole
from gpu_pmedian.options.defending import DefendingOptions, GroupOptions
from gpu_pmedian.options.definition import Option, listed
from gpu_pmedian.options.questions import FEWEST, GOALS, GoalOptions, site_count
from gpu_pmedian.options.ranges import Numbers, one_or_several
from gpu_pmedian.options.resources import Threads
from gpu_pmedian.options.rules import LEAST, RuleOptions

METHODS = ("auto", "greedy", "swap", "anneal", "genetic", "exact")
PROVING = ("auto", "exact")

Levels = int | str | Iterable[int | str]

_GAP = number(lambda gap: 0 <= gap < 1, "a share from 0 to below 1, such as 0.001 for 0.1%")
_SECONDS = number(lambda seconds: seconds >= 0, "a number of seconds, 0 or more")
_COST = number(lambda cost: cost >= 0, "a cost of 0 or more")
_SHARE = number(lambda share: 0 < share <= 1, "a share above 0 and up to 1, such as 0.9 for 90%")


def out_path(text: str) -> Path:
    """Read `--out`."""
    if not text.strip():  # as from an unset shell variable; Path("") would be the working folder
        raise InputError("--out is empty; give a path.")
    return Path(text).expanduser()


def _number_or_text(text: str) -> int | str:
    return int(text) if re.fullmatch(r"\s*[+-]?\d{1,18}\s*", text) else text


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
class SolvingOptions(RuleOptions, GoalOptions):
    """What one solve and each cell of a study have in common."""

    gap: Annotated[float, Option("Stop at this relative gap; 0 closes it fully.", "G", check=_GAP)] = 1e-6
    time_limit: Annotated[float, Option("Stop after this many seconds of solving.", "S", check=_SECONDS)] = 300.0
    seed: Annotated[int, Option("The same seed gives the same sites.", "N", check=whole(0))] = 0
    existing: Annotated[Any, Option("Sites that stay open. They count towards p.", "FILE|ID,...", is_file=True)] = None
    close: Annotated[int | None, Option("Up to K of the existing sites may close.", "K", check=whole(0))] = None
    max_cost: Annotated[float | None, Option("Nobody with a weight travels further than this.", "C", check=_COST)] = (
        None
    )
    settings: Annotated[
        Mapping[str, Any] | None,
        Option("A setting of the method. May be repeated.", "NAME=VALUE", flag="--set", parse=_settings, repeated=True),
    ] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.close is not None and self.existing is None:
            raise InputError("--close has a meaning only with --existing; name the existing sites, or leave it out.")


@dataclass(frozen=True)
class SolveOptions(DefendingOptions, CapacityOptions, SolvingOptions):
    p: Annotated[
        Numbers | None,
        Option(
            "The number of sites, existing ones included; several, for a curve; or the fewest for --max-cost, "
            "--share or --capacity.",
            "N|A:B[:STEP]|A,B,...|fewest",
            flag="-p",
            check=one_or_several(site_count, 1),
            parse=_number_or_text,
        ),
    ] = None
    _: KW_ONLY
    add: Annotated[
        Numbers | None,
        Option(
            "Instead of -p: the number of sites beyond today's, or several.",
            "N|A:B[:STEP]|A,B,...",
            check=one_or_several(whole(0), 0),
            parse=_number_or_text,
        ),
    ] = None
    share: Annotated[
        float | None,
        Option("With -p fewest or --budget least: the share of the people to cover, such as 0.9.", "S", check=_SHARE),
    ] = None
    method: Annotated[str, Option("auto searches and proves; exact is SCIP alone.", choices=METHODS)] = "auto"

    def __post_init__(self) -> None:
        super().__post_init__()
        least = "-p fewest" if self.p == FEWEST else "--budget least"
        if self.add is not None and self.p is not None:
            raise InputError("-p and --add both give the number of sites; give only one of them.")
        if self.p == FEWEST and self.budget == LEAST:
            raise InputError("-p fewest is not supported with --budget least; ask for one of them.")
        if len(ranges := self._ranges()) > 1:
            raise InputError(f"{listed(ranges, 'and')} both have several values; a curve is along only one of them.")
        if ranges and self.seeks_least:
            raise InputError(f"{least} is not supported with several values of {self.curve_flag}; give only one value.")
        if self.share is not None and not (self.seeks_least and GOALS[self.goal].takes_share):
            raise InputError(
                "--share has a meaning only with -p fewest or --budget least, and --goal coverage; add them or leave "
                "it out."
            )
        if self.seeks_least and self.max_cost is None and self.share is None and self.capacity is None:
            raise InputError(
                f"{least} needs a standard to meet: give --max-cost, --capacity, or --goal coverage with --within and "
                "--share."
            )
        if self.seeks_least and self.opening_cost is not None:
            asked = least.partition(" ")[0]
            raise InputError(
                f"--opening-cost is not supported with {least}; leave out {asked} to let the costs decide."
            )
        supported = {
            least: ("auto",) if self.seeks_least else METHODS,
            f"--goal {self.goal}": METHODS if GOALS[self.goal].any_method else ("auto",),
            "--opening-cost": METHODS if self.opening_cost is None else ("auto", "swap"),
            "--alternatives": ("auto",) if self.alternatives else METHODS,
            "--close": ("auto", "swap") if self.close else METHODS,
            **{flag: ("auto", "swap") for flag in self.rule_flags if flag != "--pin"},
        }
        for asked, methods in supported.items():
            if self.method not in methods:
                raise InputError(f"{asked} is not supported by method {self.method}; use {listed(methods, 'or')}.")

    def _ranges(self) -> dict[str, tuple[float, ...]]:
        given = {"-p": self.p, "--add": self.add, "--budget": self.budget}
        return {flag: values for flag, values in given.items() if isinstance(values, tuple)}

    def _refuse_budgets(self) -> None:
        """A solve takes several budgets."""

    @property
    def curve_flag(self) -> str:
        """The option that has several values, or nothing."""
        return next(iter(self._ranges()), "")

    @property
    def curve_values(self) -> tuple[float, ...]:
        """Those values, ascending."""
        return next(iter(self._ranges().values()), ())

    def at(self, flag: str, value: float) -> Self:
        """Return the options with this one value for `-p`, `--add` or `--budget`."""
        return replace(self, **{flag.lstrip("-"): value})  # type: ignore[arg-type]

    @property
    def seeks_least(self) -> bool:
        """Whether the number of sites or the budget is to be the least that meets a standard."""
        return self.p == FEWEST or self.budget == LEAST

    @property
    def frees_count(self) -> bool:
        """Whether something other than `-p` and `--add` can decide the number of sites."""
        return self.opening_cost is not None or self.budget is not None

    def of_size(self, **changes: Any) -> Self:
        """Return the options for a request that has its own size, and so looks for no least one."""
        budget, price = (None, None) if self.budget == LEAST else (self.budget, self.price)
        return replace(self, **{"p": None, "add": None, "share": None, "budget": budget, "price": price, **changes})


@dataclass(frozen=True)
class EvaluateOptions(GroupOptions, CapacityOptions, RuleOptions, GoalOptions):
    sites: Annotated[Any, Option("A file of places, or candidates' ids.", "FILE|ID,...", is_file=True)]
    _: KW_ONLY
    existing: Annotated[
        Any, Option("Today's sites, to compare with. --sites is the whole plan.", "FILE|ID,...", is_file=True)
    ] = None
    threads: Threads = None
    gap: Annotated[float, Option("With --capacity: stop allocating at this relative gap.", "G", check=_GAP)] = 1e-6
    time_limit: Annotated[
        float, Option("With --capacity: stop allocating after this many seconds.", "S", check=_SECONDS)
    ] = 30.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.budget == LEAST:
            raise InputError("--budget least has no meaning for given sites; give the amount to check them against.")


@dataclass(frozen=True, kw_only=True)
class StudyOptions(SolvingOptions):
    """`studies.plan` expands the ranges."""

    p: Annotated[
        Numbers | None, Option("Numbers of sites, both ends included.  [default: 5:50:5]", "5:50:5|5,10,20", flag="-p")
    ] = None
    add: Annotated[Numbers | None, Option("Instead of -p: numbers of sites beyond today's.", "1:5|1,2,5")] = None
    levels: Annotated[
        Levels | None,
        Option(
            "Road levels, both ends included; all adds one with every node.  [default: each class]", "0:9|0,4,9,all"
        ),
    ] = None
    methods: Annotated[
        str | Sequence[str] | None,
        Option("Also swap.  [default: auto,greedy,anneal,genetic,exact; for other goals auto]", "M,..."),
    ] = None
    exact_levels: Annotated[
        Levels | None, Option("The levels for method exact.  [default: the sparsest]", "0:2|0,1")
    ] = None
    out: Annotated[
        str | os.PathLike[str] | None, Option("The folder for the results and the saved cells.", "DIR", parse=out_path)
    ] = None
