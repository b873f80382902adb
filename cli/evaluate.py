"""gpu-pmedian evaluate"""

from __future__ import annotations

from pathlib import Path

import click

from gpu_pmedian.options.inputs import Input
from gpu_pmedian.options.solving import EvaluateOptions
from gpu_pmedian_cli.finish import answer
from gpu_pmedian_cli.inputs import INPUT_HELP, input_options
from gpu_pmedian_cli.options import group_options, named_files, out_option, printing_options
from gpu_pmedian_cli.sections import SectionedCommand


@click.command(
    "evaluate",
    cls=SectionedCommand,
    options_metavar="INPUT --sites FILE|ID,... [OPTIONS]",
    help=f"Score given sites, such as today's.\n\n{INPUT_HELP}",
)
@group_options("options", EvaluateOptions)
@out_option()
@input_options
@click.option("--backend", type=click.Choice(["auto", "cpu"]), expose_value=False, help="Scoring runs on the CPU.")
@printing_options
def command(given: Input, options: EvaluateOptions, out: Path | None, as_json: bool, quiet: bool) -> int:
    return answer(
        lambda: given,
        lambda solver, _: solver.evaluate(options),
        inputs=named_files(given, options),
        out=out,
        as_json=as_json,
        quiet=quiet,
    )
