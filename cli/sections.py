"""Groups the options in `--help`."""

from __future__ import annotations

from itertools import chain

import click

from gpu_pmedian.options.capacities import CapacityOptions
from gpu_pmedian.options.defending import DefendingOptions
from gpu_pmedian.options.definition import Options, declared
from gpu_pmedian.options.files import AreaOptions, MatrixOptions, PlaceOptions
from gpu_pmedian.options.inputs import KINDS
from gpu_pmedian.options.questions import GoalOptions
from gpu_pmedian.options.resources import Resources
from gpu_pmedian.options.roads import RoadOptions
from gpu_pmedian.options.rules import RuleOptions
from gpu_pmedian.options.solving import SolvingOptions


def _flags(group: type[Options]) -> list[str]:
    return [own.flag for own in declared(group)]


_READING = [flag for flag in _flags(PlaceOptions) if flag not in _flags(AreaOptions)]

SECTIONS = {
    "Input": [*KINDS, "--demand", "--candidates", "--instance", *_READING],
    "Districts and areas": [*_flags(AreaOptions), "--barriers"],
    "The question": ["-p", "--add", "--sites", *_flags(GoalOptions), "--share", "--max-cost", "--existing", "--close"],
    "Rules": _flags(RuleOptions),
    "Capacities": _flags(CapacityOptions),
    "Defending a plan": _flags(DefendingOptions),
    "The study": ["--levels", "--methods", "--exact-levels"],
    "Output": ["--out", "--json", "--quiet"],
    "Roads": _flags(RoadOptions),
    "A matrix": _flags(MatrixOptions),
    "The search": ["--method", *_flags(SolvingOptions)],
    "The machine": _flags(Resources),
}
"""An option stands in the first section that has it, and under `OTHERS` if none does."""

OTHERS = "Other options"


class SectionedCommand(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        left = {own.opts[0]: record for own in self.get_params(ctx) if (record := own.get_help_record(ctx))}
        for title, flags in chain(SECTIONS.items(), [(OTHERS, list(left))]):
            if records := [left.pop(flag) for flag in flags if flag in left]:
                with formatter.section(title):
                    formatter.write_dl(records)
