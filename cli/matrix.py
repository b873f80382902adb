"""gpu-pmedian matrix"""

from __future__ import annotations

import json
from pathlib import Path

import click

from gpu_pmedian.resources import Resources
from gpu_pmedian_cli.inputs import INPUT_HELP, Input, input_options
from gpu_pmedian_cli.options import OUT, printing_options, resource_options
from gpu_pmedian_cli.progress import reporting, say


@click.command(
    "matrix",
    options_metavar="INPUT --out FILE [OPTIONS]",
    help=f"Write the costs: a row per demand point and a column per candidate.\n\n{INPUT_HELP}",
)
@click.option("--out", type=OUT, required=True, metavar="FILE", help="A .parquet, .npy or .csv file.")
@input_options
@resource_options
@printing_options
def command(given: Input, out: Path, resources: Resources, as_json: bool, quiet: bool) -> None:
    from gpu_pmedian.matrix_export import check_path, write_matrix
    from gpu_pmedian.model import Progress
    from gpu_pmedian.outputs.tables import FORMAT_VERSION, counts

    check_path(out, given.files)
    with reporting(quiet) as report:
        report(Progress("reading"))
        data = given.load()._data
        report(Progress("writing the costs"))
        write_matrix(data, out, resources)
    if as_json:
        result = {"file": str(out), "unit": data.unit, "counts": counts(data), "warnings": data.warnings}
        click.echo(json.dumps({"format_version": FORMAT_VERSION, **result}, indent=2))
    elif not quiet:
        click.echo(f"Wrote {len(data.weights):,} demand points x {len(data.candidates.ids):,} candidates to {out}")
    for warning in data.warnings:
        say(f"Warning: {warning}")
