"""What one solve is asked, and whether that makes sense for the problem."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from gpu_pmedian.base.arrays import Floats, Ints
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.base.model import Capacities, ProblemData
from gpu_pmedian.goals.catalogue import goal_of, question_of
from gpu_pmedian.goals.goal import Goal
from gpu_pmedian.methods.catalogue import default_settings
from gpu_pmedian.methods.errors import RulesClashError
from gpu_pmedian.methods.rules.rounding import conforming
from gpu_pmedian.methods.rules.rules import Rules
from gpu_pmedian.methods.settings import check_settings
from gpu_pmedian.options.solving import SolveOptions
from gpu_pmedian.solving.rules.rule import Rule

Kind = TypeVar("Kind", bound=Rule)


class TooManySitesError(InputError):
    """`-p` or `--add` asks for more sites than there are candidates. `most` is the largest value that it could have."""

    def __init__(self, message: str, most: int = 0) -> None:
        super().__init__(message)
        self.most = most


@dataclass(frozen=True)
class Request:
    """The options, with what they name looked up. Arrays hold positions in `ProblemData.candidates`."""

    p: int | None  # None where the number of sites is free, or the fewest are still to be found
    options: SolveOptions
    existing: Ints | None = None  # count towards p, and stay open unless `options.close` lets them close
    candidates: Ints | None = None  # choose among these only
    start: Ints | None = None  # any number of sites to begin from
    opening: Floats | None = None  # [candidates] opening costs
    capacities: Capacities | None = None
    work_limit: float = math.inf  # the searches end after this much work in all, as they do at the time limit
    may_stall: bool = False  # the user gave no limit, so a search ends once it is close and has stopped gaining
    shorten: bool = True  # among plans that tie, look for a shorter mean trip
    advise: bool = False  # a refusal may compute other costs in order to name the --max-cost that would do
    site_rules: tuple[Rule, ...] = ()  # those of the options, and those that follow from them

    @property
    def today(self) -> Ints:
        """The existing sites, ascending."""
        return np.unique([] if self.existing is None else self.existing).astype(np.int64)

    @property
    def kept(self) -> Ints:
        """The sites that are open whatever is chosen. Where existing ones may close, those are candidates instead."""
        today = self.today[:0] if self.options.close else self.today
        return np.unique(np.concatenate([today, *(rule.kept for rule in self.site_rules)]))

    @property
    def staying(self) -> int:
        """How many of the existing sites must stay open."""
        return max(0, len(self.today) - (self.options.close or 0))

    @property
    def drops_idle(self) -> bool:
        """Whether a budget decides the number of sites, so that none may be bought that adds nothing."""
        return self.p is None and self.options.p is None and self.options.budget is not None

    def offered(self, data: ProblemData) -> Ints:
        """Return the candidates that are on offer, ascending."""
        offered = np.arange(len(data.candidates.ids)) if self.candidates is None else np.unique(self.candidates)
        return np.union1d(offered, self.today) if self.options.close else offered

    def allowed(self, data: ProblemData) -> Ints:
        """Return the candidates to choose among, ascending."""
        # Choosing a kept site again would use up one of the p places for free, and count twice in the rules.
        is_plain = self.opening is None and not self.site_rules
        return self.offered(data) if is_plain else np.setdiff1d(self.offered(data), self._barred, assume_unique=True)

    @cached_property
    def _barred(self) -> Ints:
        return np.unique(np.concatenate([self.kept, *(rule.barred(self.kept) for rule in self.site_rules)]))

    def start_among(self, candidates: Ints) -> Ints:
        """Return the positions, among these candidates, of the sites to begin from. Kept sites need no choosing."""
        return np.flatnonzero(np.isin(candidates, [] if self.start is None else np.setdiff1d(self.start, self.kept)))

    def among(self, columns: Ints) -> Request:
        """Return the request for the problem of these ascending candidates, with the existing and kept among them."""

        def positions(candidates: Ints | None) -> Ints | None:
            return None if candidates is None else np.flatnonzero(np.isin(columns, candidates))

        capacities = self.capacities
        return replace(
            self,
            existing=positions(self.existing),
            candidates=positions(self.candidates),
            start=positions(self.start),
            opening=None if self.opening is None else self.opening[columns],
            capacities=capacities and replace(capacities, capacity=capacities.capacity[columns]),
            site_rules=tuple(rule.among(columns) for rule in self.site_rules),
        )

    def rule(self, kind: type[Kind]) -> Kind:
        """Return the rule of this kind, which the request must have."""
        return next(rule for rule in self.site_rules if isinstance(rule, kind))

    def with_rule(self, rule: Rule) -> Request:
        """Return the request with this rule in the place of the one of its flag, or else as a further one."""
        return replace(self, site_rules=tuple({own.flag: own for own in (*self.site_rules, rule)}.values()))

    def goal(self, data: ProblemData) -> Goal:
        """Return the goal. Kept sites are no candidates of a task, so their opening costs are a constant of it."""
        goal = goal_of(question_of(self.options), data, self.opening)
        if self.opening is None or not self.site_rules:
            return goal
        is_kept = np.isin(np.arange(len(self.opening)), self.kept)
        return replace(goal, opening=np.where(is_kept, 0, self.opening), sunk=float(self.opening[is_kept].sum()))

    def rules(self, goal: Goal) -> Rules:
        """Return which sets of all the candidates are plans. Every method, and SCIP, keeps to what is said here."""
        rules = Rules(len(goal.data.candidates.ids), opening=goal.opening).with_count(self.p)
        # Where people may be left out, opening nothing could be cheapest, but a plan has at least one site.
        may_open_none = self.site_rules or (goal.opening is not None and goal.leaves_out)
        if self.p is None and may_open_none and not self.staying:
            rules = replace(rules, least=1)
        for rule in self.site_rules:
            rules = rule.limit(rules)
        return rules.limiting(self.today, least=self.staying) if self.staying else rules

    def any_plan(self, data: ProblemData, seconds: float) -> Ints:
        """Return sites that meet the rules, wherever the people are.

        Raises `RulesClashError` if there are none, and `NoPlanYetError` if that is still in doubt after this time.
        """
        rules, allowed, kept = self.rules(self.goal(data)), self.allowed(data), self.kept
        if not rules.may_allow(rules.mask(kept), ~rules.mask(np.r_[allowed, kept])):
            raise RulesClashError
        chosen = conforming(rules.given(kept).among(allowed), self.start_among(allowed), seconds)
        return np.union1d(allowed[chosen], kept)


def check(data: ProblemData, request: Request) -> None:
    """Refuse a request that makes no sense, before any cost is computed."""
    allowed = request.offered(data)
    count = len(allowed) + len(request.kept) - int(np.isin(allowed, request.kept).sum())  # a union would sort millions
    p, staying = request.p, request.staying
    if p is not None and p > count and request.options.add is not None:
        left = count - len(request.today)
        raise TooManySitesError(
            f"--add is {request.options.add}, but only {left:,} candidates are left; lower it.", left
        )
    if p is not None and p > count:
        raise TooManySitesError(
            f"p is {p:,}, but there are only {count:,} candidates; lower p or add candidates.", count
        )
    if p is not None and p < staying:
        closing = f", or --close {len(request.today) - p} to let some close"
        raise InputError(
            f"p is {p}, but {staying} existing sites stay open and count towards p; "
            f"give a p of at least {staying}{closing}. For {p} new site{'s' * (p != 1)}, give --add {p} instead."
        )
    method, settings = request.options.method, request.options.settings or {}
    known = default_settings(method)
    for name in settings:
        if name not in known:
            choice = f"its settings are {', '.join(known)}" if known else "it has none"
            raise InputError(f"Method {method} has no setting {name!r}; {choice}.")
    check_settings(method, settings)
