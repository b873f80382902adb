"""gpu-pmedian demo"""

from __future__ import annotations

import shlex
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

import click

import gpu_pmedian
from gpu_pmedian.resources import Resources
from gpu_pmedian_cli.finish import answer
from gpu_pmedian_cli.options import out_option, printing_options, resource_options
from gpu_pmedian_cli.progress import say

if TYPE_CHECKING:
    from gpu_pmedian.problem import Problem

SITES = 12


@click.command("demo")
@out_option
@resource_options
@printing_options
def command(out: Path | None, resources: Resources, as_json: bool, quiet: bool) -> int:
    """Choose 12 sites on a generated island. With --out, its roads and population are kept as well."""
    from gpu_pmedian.demo import DEMAND, ROADS, write_example

    with tempfile.TemporaryDirectory() as scratch:
        folder = out or Path(scratch)

        def load() -> Problem:
            write_example(folder)
            return gpu_pmedian.Problem.from_roads(folder / ROADS, folder / DEMAND)

        status = answer(
            load,
            lambda problem, report: gpu_pmedian.solve(problem, SITES, **vars(resources), progress=report),
            [], out, as_json, quiet,
        )  # fmt: skip
    if not quiet and out is None:
        say("For the map, the report and the example's own files, add --out demo")
    elif not quiet:
        again = ["gpu-pmedian", "solve", "--roads", str(folder / ROADS), "--demand", str(folder / DEMAND), "-p", "20"]
        say(f"Open {folder / 'report.html'}, or try: {shlex.join(again)}")
    return status
