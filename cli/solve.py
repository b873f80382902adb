"""gpu-pmedian solve"""

from __future__ import annotations

from pathlib import Path

import click

from gpu_pmedian.base.errors import InputError
from gpu_pmedian.options.inputs import Input, OrlibInput
from gpu_pmedian.options.resources import Resources
from gpu_pmedian.options.solving import SolveOptions
from gpu_pmedian_cli.finish import answer
from gpu_pmedian_cli.inputs import INPUT_HELP, input_options, start_engine
from gpu_pmedian_cli.options import group_options, named_files, out_option, printing_options
from gpu_pmedian_cli.sections import SectionedCommand


@click.command(
    "solve", cls=SectionedCommand, options_metavar="INPUT -p N [OPTIONS]", help=f"Choose p sites.\n\n{INPUT_HELP}"
)
@out_option()
@input_options
@group_options("options", SolveOptions)
@group_options("resources", Resources)
@printing_options
def command(
    given: Input, options: SolveOptions, out: Path | None, resources: Resources, as_json: bool, quiet: bool
) -> int:
    start_engine(given, resources)
    if options.p is None and options.add is None and not options.frees_count and not isinstance(given, OrlibInput):
        raise InputError("The number of sites is missing; give -p, such as -p 10.")
    return answer(
        lambda: given,
        lambda solver, report: solver.solve(options, resources, report),
        inputs=named_files(given, options),
        out=out,
        as_json=as_json,
        quiet=quiet,
        resources=resources,
        has_curve=bool(options.curve_flag),
    )
