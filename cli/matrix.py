"""gpu-pmedian matrix"""

from __future__ import annotations

import json
from pathlib import Path

import click

from gpu_pmedian.options.definition import refuse
from gpu_pmedian.options.inputs import Input
from gpu_pmedian.options.resources import Resources
from gpu_pmedian.outputs.text import printable
from gpu_pmedian_cli.inputs import INPUT_HELP, input_options, start_engine
from gpu_pmedian_cli.options import group_options, named_files, out_option, printing_options
from gpu_pmedian_cli.progress import reporting, say
from gpu_pmedian_cli.sections import SectionedCommand


@click.command(
    "matrix",
    cls=SectionedCommand,
    options_metavar="INPUT --out FILE [OPTIONS]",
    help=f"Write the costs: a row per demand point and a column per candidate.\n\n{INPUT_HELP}",
)
@out_option("A .parquet, .npy or .csv file.", metavar="FILE", required=True)
@input_options
@group_options("resources", Resources)
@printing_options
def command(given: Input, out: Path, resources: Resources, as_json: bool, quiet: bool) -> None:
    from gpu_pmedian.assemble.load import load
    from gpu_pmedian.base.model import Progress
    from gpu_pmedian.outputs.matrix import check_path, write_matrix
    from gpu_pmedian.outputs.record.tables import FORMAT_VERSION, counts

    refuse(["--districts"] * (getattr(given, "districts", None) is not None), "for a matrix of costs")
    start_engine(given, resources)
    check_path(out, named_files(given))
    with reporting(quiet) as report:
        report(Progress("reading"))
        data = load(given, resources)
        report(Progress("writing the costs"))
        write_matrix(data, out, resources)
    if as_json:
        result = {"file": str(out), "unit": data.unit, "counts": counts(data), "warnings": data.warnings}
        click.echo(json.dumps({"format_version": FORMAT_VERSION, **result}, indent=2))
    elif not quiet:
        size = f"{len(data.weights):,} demand points x {len(data.candidates.ids):,} candidates"
        click.echo(f"Wrote {size} to {printable(out)}")
    for warning in data.warnings:
        say(f"Warning: {warning}")
