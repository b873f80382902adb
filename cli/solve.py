"""gpu-pmedian solve"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

import gpu_pmedian
from gpu_pmedian.resources import Resources
from gpu_pmedian_cli.finish import answer
from gpu_pmedian_cli.inputs import INPUT_HELP, Input, input_options
from gpu_pmedian_cli.options import out_option, printing_options, resource_options, solving_options


@click.command("solve", options_metavar="INPUT -p N [OPTIONS]", help=f"Choose p sites.\n\n{INPUT_HELP}")
@click.option("-p", type=click.IntRange(min=1), metavar="N", help="The number of sites, existing ones included.")
@out_option
@input_options
@click.option(
    "--method",
    type=click.Choice(["auto", "greedy", "swap", "anneal", "genetic", "exact"]),
    default="auto",
    show_default=True,
    help="auto searches and proves; exact is SCIP alone.",
)
@solving_options
@resource_options
@printing_options
def command(
    given: Input, p: int | None, out: Path | None, resources: Resources, as_json: bool, quiet: bool, **request: Any
) -> int:
    if p is None and given.kind != "orlib":
        raise click.UsageError("The number of sites is missing; give -p, such as -p 10.")
    inputs = [*given.files, *([Path(request["existing"])] if request["existing"] else [])]
    return answer(
        given.load,
        lambda problem, report: gpu_pmedian.solve(problem, p, **request, **vars(resources), progress=report),
        inputs, out, as_json, quiet,
    )  # fmt: skip
