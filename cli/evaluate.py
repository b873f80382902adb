"""gpu-pmedian evaluate"""

from __future__ import annotations

from pathlib import Path

import click

import gpu_pmedian
from gpu_pmedian_cli.finish import answer
from gpu_pmedian_cli.inputs import INPUT_HELP, Input, input_options
from gpu_pmedian_cli.options import out_option, printing_options, threads_option


@click.command(
    "evaluate",
    options_metavar="INPUT --sites FILE|ID,... [OPTIONS]",
    help=f"Score given sites, such as today's.\n\n{INPUT_HELP}",
)
@click.option("--sites", required=True, metavar="FILE|ID,...", help="A file of places, or candidates' ids.")
@out_option
@input_options
@click.option("--backend", type=click.Choice(["auto", "cpu"]), expose_value=False, help="Scoring runs on the CPU.")
@threads_option
@printing_options
def command(given: Input, sites: str, out: Path | None, threads: int | None, as_json: bool, quiet: bool) -> int:
    return answer(
        given.load,
        lambda problem, _: gpu_pmedian.evaluate(problem, sites, threads=threads),
        [*given.files, Path(sites)], out, as_json, quiet,
    )  # fmt: skip
