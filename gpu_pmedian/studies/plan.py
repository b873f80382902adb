"""Which cells a study has, and what is asked of each."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from gpu_pmedian.base.arrays import Floats, Ints
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.base.model import ALL_NODES, Level, ProblemData, level_name
from gpu_pmedian.methods.catalogue import default_settings
from gpu_pmedian.methods.settings import check_settings
from gpu_pmedian.options.questions import FEWEST, GOALS
from gpu_pmedian.options.ranges import whole_numbers
from gpu_pmedian.options.rules import LEAST
from gpu_pmedian.options.solving import METHODS, Levels, SolveOptions, SolvingOptions, StudyOptions
from gpu_pmedian.solving.asking import ask_sites
from gpu_pmedian.solving.request import Request, check
from gpu_pmedian.solving.rules.rule import Rule

DEFAULT_P = range(5, 51, 5)
DEFAULT_METHODS = ("auto", "greedy", "anneal", "genetic", "exact")


class Cell(NamedTuple):
    level: int
    p: int
    method: str

    def __str__(self) -> str:
        return f"level {level_name(self.level)}, p = {self.p}, {self.method}"


@dataclass(frozen=True)
class Wishes:
    """The options of a study, checked as far as that can be done without the input. None is the default."""

    p: list[int] | None
    add: list[int] | None
    levels: list[int] | None
    exact_levels: list[int] | None
    settings: dict[str, dict[str, Any]]  # every method to run, with all its settings
    options: SolvingOptions

    @classmethod
    def of(cls, options: StudyOptions) -> Wishes:
        if isinstance(options.p, str) and options.p == FEWEST:
            raise InputError("-p fewest is not supported by a study; give numbers of sites, or use solve.")
        if options.budget == LEAST:
            raise InputError("--budget least is not supported by a study; give an amount, or use solve.")
        if options.p is not None and options.add is not None:
            raise InputError("-p and --add both give the numbers of sites; give only one of them.")
        has_rules = options.close or set(options.rule_flags) - {"--pin"}
        plain = GOALS[options.goal].compares_methods and options.opening_cost is None and not has_rules
        chosen = _methods("auto" if options.methods is None and not plain else options.methods)
        for method in chosen:
            options.only(SolveOptions, p=None, add=None, method=method)  # refuses a method that the goal lacks
        if options.exact_levels is not None and "exact" not in chosen:
            raise InputError("--exact-levels has no meaning without method exact; add it to --methods.")
        return cls(
            p=whole_numbers(options.p, "-p", 1),
            add=whole_numbers(options.add, "--add", 0),
            levels=_levels(options.levels, "--levels"),
            exact_levels=_levels(options.exact_levels, "--exact-levels"),
            settings=_settings(chosen, options.settings or {}),
            options=options.only(SolvingOptions),
        )

    @property
    def max_cost(self) -> float | None:
        return self.options.max_cost

    @property
    def solving(self) -> dict[str, Any]:
        """What every cell is run with."""
        return {"gap": self.options.gap, "time_limit": self.options.time_limit, "seed": self.options.seed}


@dataclass(frozen=True)
class Plan:
    data: ProblemData
    wishes: Wishes
    levels: dict[int, Level]  # ascending; an input without road levels has the one level 0
    existing: Ints | None
    cells: list[Cell]  # in running order: the proofs first, so that a study cut short has its main result
    opening: Floats | None = None  # [candidates] opening costs
    rules: tuple[Rule, ...] = ()

    @classmethod
    def of(cls, data: ProblemData, wishes: Wishes) -> Plan:
        if data.districts is not None and wishes.options.per_district is None:
            raise InputError("--districts has no meaning in a study without --per-district; add that, or leave it out.")
        data, asked, _ = ask_sites(data, wishes.options.only(SolveOptions, settings=None))
        offered = data.levels or {0: Level(np.arange(len(data.candidates.ids)), "", float("nan"))}
        levels = {level: offered[level] for level in _among(wishes.levels, sorted(offered), "--levels")}
        exact_levels = _among(wishes.exact_levels or [min(levels)], list(levels), "--exact-levels")
        least = max(1, asked.staying + len(np.setdiff1d(asked.kept, asked.today)))
        most = max(len(np.union1d(level.candidates, np.r_[asked.today, asked.kept])) for level in levels.values())
        given = wishes.p if wishes.add is None else [len(asked.today) + count for count in wishes.add]
        if given and not given[0]:
            raise InputError("--add has the value 0, and there are no existing sites; begin with 1.")
        counts = given or [p for p in DEFAULT_P if least <= p <= most] or list(range(least, min(most, least + 9) + 1))
        usable = next((p for p in counts if least <= p <= most), counts[0])
        check(data, replace(asked, p=usable))
        cells = [
            Cell(level, p, method)
            for method in wishes.settings
            for level in (exact_levels if method == "exact" else levels)
            for p in counts
        ]
        return cls(data, wishes, levels, asked.existing, cells, asked.opening, asked.site_rules)

    @property
    def candidates(self) -> int:
        """How many candidates the results hold for, those that need no search included."""
        every = self.levels.get(ALL_NODES)
        return max(len(self.data.candidates.ids), every.count if every else 0)

    def request(self, cell: Cell, start: Ints | None = None) -> Request:
        settings = self.wishes.settings[cell.method]
        options = self.wishes.options.only(SolveOptions, method=cell.method, settings=settings, existing=self.existing)
        candidates = self.levels[cell.level].candidates
        return Request(cell.p, options, self.existing, candidates, start, self.opening, site_rules=self.rules)


def _levels(given: Levels | None, option: str) -> list[int] | None:
    """Like `whole_numbers`, with the word `all` for the level of every node."""
    if not isinstance(given, Iterable):
        return whole_numbers(given, option, 0)
    parts: list[Any] = list(given.split(",") if isinstance(given, str) else given)
    rest = [part for part in parts if not (isinstance(part, str) and part.strip().casefold() == "all")]
    found = whole_numbers(",".join(rest) if isinstance(given, str) else rest, option, 0) if rest or not parts else []
    return sorted({*(found or ()), *[ALL_NODES] * (len(rest) < len(parts))})


def _among(wanted: list[int] | None, offered: list[int], option: str) -> list[int]:
    if missing := [level for level in wanted or () if level not in offered]:
        choices = ", ".join(str(level_name(level)) for level in offered)
        raise InputError(f"{option} names level {level_name(missing[0])}; choose among {choices}.")
    return wanted or offered


def _methods(given: str | Sequence[str] | None) -> list[str]:
    names = [name.strip() for name in given.split(",")] if isinstance(given, str) else given
    names = list(DEFAULT_METHODS if names is None else names)
    if not names:
        raise InputError(f"--methods is empty; choose among {', '.join(METHODS)}.")
    for name in names:
        if name not in METHODS:
            raise InputError(f"There is no method {name!r}; choose among {', '.join(METHODS)}.")
    return [name for name in METHODS if name in names]


def _settings(methods: list[str], given: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Give each setting to its method. `anneal.iterations` may be `iterations` if no other method has one."""
    settings = {method: default_settings(method) for method in methods}
    known = [f"{method}.{name}" for method in methods for name in settings[method]]
    for key, value in given.items():
        meant = [name for name in known if key in (name, name.partition(".")[2])]
        if len(meant) > 1:
            raise InputError(f"Several methods have the setting {key!r}; write {' or '.join(meant)}.")
        if not meant:
            choice = f"their settings are {', '.join(known)}" if known else "they have none"
            raise InputError(f"The study's methods have no setting {key!r}; {choice}.")
        method, _, name = meant[0].partition(".")
        settings[method][name] = value
        check_settings(method, settings[method])
    return settings
