"""The solver that the commands and the Python functions call."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from gpu_pmedian.base.model import Outcome
from gpu_pmedian.defending.beyond_grid import with_look_beyond_grid
from gpu_pmedian.defending.groups import read_groups
from gpu_pmedian.defending.rule_costs import with_rule_costs
from gpu_pmedian.options.defending import GroupOptions
from gpu_pmedian.options.resources import Resources
from gpu_pmedian.options.solving import EvaluateOptions, SolveOptions
from gpu_pmedian.solving.run import Report, Run
from gpu_pmedian.solving.solver import Solver


class DefendingSolver(Solver):
    """Adds the groups, the alternatives, the rules' costs and the look beyond the grid. `margins` adds the rest."""

    def solve(self, options: SolveOptions, resources: Resources, progress: Report | None = None) -> Outcome:
        finish = self._finisher(options, resources.threads)
        return finish(super().solve(options, resources, progress))

    def evaluate(self, options: EvaluateOptions) -> Outcome:
        finish = self._finisher(options, options.threads)
        return finish(super().evaluate(options))

    def _run(self, run: Run) -> Outcome:
        outcome = run.outcome()
        if run.request.options.alternatives:
            from gpu_pmedian.defending.alternatives import with_alternatives

            outcome = with_alternatives(outcome, run)
        return with_look_beyond_grid(with_rule_costs(outcome, run, self.data), run)

    def _finisher(self, options: GroupOptions, threads: int | None) -> Callable[[Outcome], Outcome]:
        """Read the groups first, so that a wrong column costs no solve."""
        groups, warnings = read_groups(self.data, options.group_columns or ())
        return lambda outcome: replace(outcome, groups=groups, threads=threads, warnings=(*outcome.warnings, *warnings))
