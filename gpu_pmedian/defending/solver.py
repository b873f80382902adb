"""The solver that the commands and the Python functions call."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from gpu_pmedian.base.model import Outcome
from gpu_pmedian.defending.beyond_grid import with_look_beyond_grid
from gpu_pmedian.defending.build_order import check_goal, with_build_order
from gpu_pmedian.defending.groups import read_groups
from gpu_pmedian.defending.rule_costs import with_rule_costs
from gpu_pmedian.defending.scenarios import read_scenarios, with_scenarios
from gpu_pmedian.goals.catalogue import goal_of, question_of
from gpu_pmedian.options.resources import Resources
from gpu_pmedian.options.solving import EvaluateOptions, SolveOptions
from gpu_pmedian.solving.guard import guarded
from gpu_pmedian.solving.run import Report, Run
from gpu_pmedian.solving.solver import Solver


class DefendingSolver(Solver):
    """Adds all that defends a plan, except for the loss and the leeway, which `margins` adds."""

    def solve(self, options: SolveOptions, resources: Resources, progress: Report | None = None) -> Outcome:
        finish, report = self._finisher(options, resources.threads), progress or (lambda _: None)
        scenarios, warnings = read_scenarios(self.data, options.scenarios or ())
        outcome = finish(super().solve(options, resources, progress), report)
        if not scenarios:
            return outcome
        with guarded() as guard:
            guard.complete(self.close)  # a scenario's costs need the memory
            outcome = guard.mark(replace(outcome, warnings=tuple(dict.fromkeys([*outcome.warnings, *warnings]))))
            return with_scenarios(outcome, self.data, scenarios, options, resources, report)

    def evaluate(self, options: EvaluateOptions) -> Outcome:
        finish = self._finisher(options, options.threads)
        return finish(super().evaluate(options), lambda _: None)

    def _run(self, run: Run) -> Outcome:
        outcome = run.outcome()
        if run.request.options.alternatives:
            from gpu_pmedian.defending.alternatives import with_alternatives

            outcome = with_alternatives(outcome, run)
        return with_look_beyond_grid(with_rule_costs(outcome, run, self.data), run)

    def _finisher(
        self, options: SolveOptions | EvaluateOptions, threads: int | None
    ) -> Callable[[Outcome, Report], Outcome]:
        """Read the groups first, so that a wrong column costs no solve."""
        groups, warnings = read_groups(self.data, options.group_columns or ())
        if options.build_order:
            check_goal(goal_of(question_of(options), self.data), options.goal)

        def finish(outcome: Outcome, report: Report) -> Outcome:
            outcome = replace(outcome, groups=groups, threads=threads, warnings=(*outcome.warnings, *warnings))
            return with_build_order(outcome, report) if options.build_order else outcome

        return finish
