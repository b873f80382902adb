"""gpu-pmedian study"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from gpu_pmedian.outputs.text import printable
from gpu_pmedian.resources import Resources
from gpu_pmedian_cli import signals
from gpu_pmedian_cli.finish import command_line
from gpu_pmedian_cli.inputs import INPUT_HELP, Input, input_options
from gpu_pmedian_cli.options import OUT, printing_options, resource_options, solving_options
from gpu_pmedian_cli.progress import reporting, say

HELP = f"""Solve every level x p x method, and write tables, figures and a report.

Each finished cell is saved at once: run the same command again to resume. The gap and the time limit hold for
each cell. Name a setting with its method, as in --set anneal.iterations=50000.

{INPUT_HELP}"""


@click.command("study", options_metavar="INPUT --out DIR [OPTIONS]", help=HELP)
@click.option("--out", type=OUT, required=True, metavar="DIR", help="The folder for the results and the saved cells.")
@click.option("-p", metavar="5:50:5|5,10,20", help="Numbers of sites, both ends included.  [default: 5:50:5]")
@click.option("--levels", metavar="0:9|0,4,9", help="Road levels, both ends included.  [default: all]")
@click.option("--methods", metavar="M,...", help="Also swap.  [default: auto,greedy,anneal,genetic,exact]")
@click.option("--exact-levels", metavar="0:2|0,1", help="The levels for method exact.  [default: the sparsest]")
@input_options
@solving_options
@resource_options
@printing_options
def command(
    given: Input, out: Path, existing: str | None, resources: Resources, as_json: bool, quiet: bool, **options: Any
) -> int:
    from gpu_pmedian.model import Progress
    from gpu_pmedian.studies import files
    from gpu_pmedian.studies.conduct import check_out, conduct, make_plan
    from gpu_pmedian.studies.plan import Wishes

    wishes = Wishes.of(**options)
    check_out(out, [*given.files, *([Path(existing)] if existing else [])])
    with reporting(quiet) as report:
        report(Progress("reading"))
        if given.kind == "roads":
            arguments = dict(given.arguments)
            plan = make_plan(arguments.pop("roads"), arguments.pop("demand"), arguments, wishes, existing)
        else:
            plan = make_plan(given.load(), None, {}, wishes, existing)
        ending = conduct(plan, resources, out, report)
        with signals.held():
            report(Progress("writing"))
            files.save(ending.findings, out, command_line())
    if as_json:
        click.echo(files.to_json(ending.findings))
    elif not quiet:
        click.echo("\n".join(map(printable, ending.findings.conclusions)))
    for warning in ending.findings.warnings:
        say(f"Warning: {warning}")
    if not quiet:
        say(f"Wrote results.csv, report.html, the tables and the figures in {out}")
    if ending.error is not None:
        raise ending.error
    if ending.interrupted:
        say("Interrupted. Run the same command again to resume.")
    return 130 if ending.interrupted or signals.received() else 0
