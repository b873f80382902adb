"""Says which rules cannot be met together, and finds a value of one of them that would do."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpu_pmedian.base import clock
from gpu_pmedian.base.arrays import Ints
from gpu_pmedian.base.errors import InputError, NoPlanYetError, NoSolutionError
from gpu_pmedian.methods.errors import NoCoverError, RulesClashError
from gpu_pmedian.methods.state import Search
from gpu_pmedian.options.definition import listed
from gpu_pmedian.solving.deciding import decide, deciding_goal
from gpu_pmedian.solving.hints import minutes_hint
from gpu_pmedian.solving.infeasible import explain_share, explain_unserved, least_limit, name_islands
from gpu_pmedian.solving.prepared import Prepared
from gpu_pmedian.solving.request import Request
from gpu_pmedian.solving.rules.implied import SiteCount
from gpu_pmedian.solving.rules.rule import Dial, Rule, figure

SECONDS, SECONDS_PER_TRY = 4.0, 2.0
"""Finding the rules that clash may take `SECONDS`, and so may each value that would do. One set of rules is tried for
at most `SECONDS_PER_TRY`. What is not settled by then makes the message less sharp, but never untrue."""

NEAR = 1e-4
"""The search for a value that would do ends this near, as a share, to one that would not."""

NEXT_BELOW = 16
"""Once at most this many values are left in doubt, every other try is of the one next to the best that is known."""


def refusal(prepared: Prepared, request: Request, error: Exception, seconds: float) -> InputError:
    """Return the error that says why a method found that there is no plan, and what would give one."""
    data, bare = prepared.data, replace(request, site_rules=())
    if request.site_rules and not request.advise:  # A study or a side search, where nobody waits for advice.
        return NoSolutionError(
            f"There is no solution within {listed([rule.asked for rule in request.site_rules], 'and')}."
        )
    found = Clash(prepared, request).explain() if request.site_rules else None
    if found is None and request.capacities is not None and getattr(error, "fills", bool(request.site_rules)):
        from gpu_pmedian.solving.capacity.shortfall import no_plan

        found = no_plan(request, request.capacities)
    if found is None and request.options.share is not None and not isinstance(error, NoCoverError):
        found = explain_share(bare.goal(data), bare, prepared.store.threads)
    found = found or explain_unserved(prepared, bare, getattr(error, "needed", 0), seconds)
    return NoSolutionError(f"{found} {minutes_hint(data, request.options)}".strip())


class Clash:
    """Explains a request that has no plan, by trying it with fewer and with looser rules.

    The *standard* is all that depends on the costs: reaching everybody, `--max-cost`, the share and the capacities.
    """

    def __init__(self, prepared: Prepared, request: Request) -> None:
        self._prepared, self._request, self._data = prepared, replace(request, start=None, opening=None), prepared.data
        existing = None if request.options.add is None else len(request.today)
        count = [] if request.p is None else [SiteCount(request.p, request.p, request.p, existing)]
        self._rules: list[Rule] = [*count, *request.site_rules]
        self._deadline = clock.now() + SECONDS

    def explain(self) -> InputError | None:
        """Return the refusal, or None if there would be no plan even without any rule or number of sites."""
        standard, clashing = self._plan(self._rules, False) is not False, self._rules
        for rule in reversed(self._rules):
            if self._plan(fewer := _without(clashing, rule), standard) is False:
                clashing = fewer
        if not any(rule.flag != "--capacity" for rule in clashing) and standard:
            return None
        remedies = self._remedies(clashing, self._rules, True)
        if standard and (limit := self._least_limit()) is not None:
            remedies.append(f"raise --max-cost to {limit}")
        further = "" if remedies else " Other rules may clash after that."
        remedies = remedies or self._remedies(clashing, clashing, standard)
        advice = listed(remedies or ["loosen several of them"], "or")
        return InputError(
            f"There is no solution: {self._named(clashing, standard)}.{self._obstacles(clashing)} "
            f"{advice[0].upper()}{advice[1:]}.{further}{name_islands(self._data) * standard}"
        )

    def advice(self) -> str:
        """Return a sentence with values that would do, for rules that may or may not clash."""
        remedies = self._remedies(self._rules, self._rules, True)
        return f" A plan is found if you {listed(remedies, 'or')}." if remedies else ""

    def _plan(self, rules: Sequence[Rule], standard: bool) -> Ints | bool | None:
        """Return sites that meet these rules and perhaps the standard, False if none do, or None if in doubt."""
        seconds, request = min(self._deadline - clock.now(), SECONDS_PER_TRY), self._asking(rules)
        if seconds <= 0:
            return None
        try:
            sites = request.any_plan(self._data, seconds)
        except RulesClashError:
            return False
        except NoPlanYetError:
            return None
        if not standard:
            return sites
        task = self._prepared.task(deciding_goal(self._data, request), request)
        found = decide(self._prepared, request, Search(task, time_limit=seconds))
        if not isinstance(found, Search):
            return found
        return found.best if request.capacities else np.union1d(request.allowed(self._data)[found.best], request.kept)

    def _asking(self, rules: Sequence[Rule]) -> Request:
        return replace(self._request, p=None, site_rules=tuple(rules))

    def _remedies(self, clashing: list[Rule], rules: list[Rule], standard: bool) -> list[str]:
        """Return the changes to one of the clashing rules with which all of `rules` can be met."""
        remedies = []
        for rule in clashing:
            others = _without(rules, rule)
            found = [(dial, self._nearest(dial, others, standard)) for dial in rule.dials()]
            turned = [(dial.turned(value), value > dial.value) for dial, value in found if value is not None]
            remedies += [f"{'raise' if is_up else 'lower'} {rule.flag} to {own.value}" for own, is_up in turned]
            self._deadline = clock.now() + SECONDS
            if not turned and rule.text and isinstance(self._plan(others, standard), np.ndarray):
                remedies.append(f"leave out {rule.flag}")
        return remedies

    def _nearest(self, dial: Dial, others: list[Rule], standard: bool) -> float | None:
        """Return the nearest value at which a plan is found, by bisection, or None if there is none."""

        def tried(value: float) -> float | None:
            sites = self._plan([*others, dial.turned(value)], standard)
            return dial.reached(sites) if isinstance(sites, np.ndarray) else None

        self._deadline = clock.now() + SECONDS
        failing, doing, is_last = dial.value, tried(dial.loosest), False
        while doing is not None and abs(doing - failing) > max(1.5 * dial.step, NEAR * abs(doing)):
            middle = (failing + doing) / 2
            middle = dial.step * math.floor(middle / dial.step + 1e-9) if dial.step else middle
            is_last = not is_last and dial.step >= abs(doing - failing) / NEXT_BELOW
            if is_last:  # A plan is often the best already, which the very next value shows at once.
                middle = doing - math.copysign(dial.step, doing - failing)
            if (reached := tried(middle)) is None:
                failing = middle
            elif abs(reached - failing) < abs(doing - failing):
                doing = reached
            else:
                break
        return None if doing == dial.value else doing

    def _least_limit(self) -> str | None:
        request = self._request
        if request.options.max_cost is None or request.options.share is not None or request.capacities is not None:
            return None
        return least_limit(self._prepared, request, SECONDS) if request.advise else None

    def _named(self, clashing: list[Rule], standard: bool) -> str:
        request, options = self._request, self._request.options
        names = [rule.asked for rule in clashing]
        if len(request.today) and self._has_plan_without_today(clashing, standard):
            names.append("--existing")
        if standard:
            limits = {"--max-cost": options.max_cost, "--share": options.share}
            own = [f"{flag} {figure(value)}" for flag, value in limits.items() if value not in (None, math.inf)]
            names += own + ["--capacity"] * (request.capacities is not None) or ["the need to reach everybody"]
        names = list(dict.fromkeys(names))
        together = {1: "", 2: "both "}.get(len(names), "all ")
        return f"{listed(names, 'and')} cannot {together}be met"

    def _has_plan_without_today(self, clashing: list[Rule], standard: bool) -> bool:
        """Whether the existing sites have a part in the clash, as far as that is known."""
        self._deadline, request = clock.now() + SECONDS_PER_TRY, self._request
        self._request = replace(request, options=replace(request.options, close=len(request.today)))
        try:
            return self._plan(clashing, standard) is not False
        finally:
            self._request = request

    def _obstacles(self, clashing: list[Rule]) -> str:
        request = self._asking(clashing)
        kept, allowed = request.kept, request.allowed(self._data)
        return "".join(f" {said}" for rule in clashing if (said := rule.obstacle(kept, allowed, self._data)))


def _without(rules: list[Rule], rule: Rule) -> list[Rule]:
    return [other for other in rules if other is not rule]
