"""How `demo`, `solve` and `evaluate` run and end: the files, the summary and the exit status."""

from __future__ import annotations

import os
import shlex
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from gpu_pmedian.base import interrupts
from gpu_pmedian.options.inputs import Input
from gpu_pmedian.options.resources import Resources
from gpu_pmedian.outputs.files import check_directory
from gpu_pmedian.outputs.text import number, printable, printable_lines
from gpu_pmedian_cli.progress import reporting, say

if TYPE_CHECKING:
    from gpu_pmedian.base.model import Outcome, Progress
    from gpu_pmedian.solving.solver import Solver

LISTED_SITES, LISTED_VALUES = 25, 101


def command_line() -> str:
    """The running command, quoted for a shell."""
    return shlex.join(["gpu-pmedian", *(click.get_current_context().obj or ())])


def answer(
    given: Callable[[], Input],
    work: Callable[[Solver, Callable[[Progress], None]], Outcome],
    *,
    inputs: Sequence[Path],
    out: Path | None,
    as_json: bool,
    quiet: bool,
    resources: Resources | None = None,
    has_curve: bool = False,
) -> int:
    """Check `out`, load the problem, work on it, write and print the result, and return the exit status."""
    from gpu_pmedian.assemble.load import load
    from gpu_pmedian.base.memory import release_freed
    from gpu_pmedian.base.model import Progress
    from gpu_pmedian.defending.solver import DefendingSolver
    from gpu_pmedian.goals.catalogue import goal_behind
    from gpu_pmedian.outputs.record.tables import mean_cost, record
    from gpu_pmedian.outputs.result import NAMES, names_in, save, with_margins_if_possible
    from gpu_pmedian.solving.guard import guarded

    if out is not None:
        check_directory(out, NAMES, inputs)
    outcome, written = None, list[str]()
    with guarded() as guard:
        try:
            with reporting(quiet) as report:
                report(Progress("reading"))
                solver = DefendingSolver(load(given(), resources))
                if out is not None:
                    names = names_in(out, solver.data, inputs, has_curve)
                    check_directory(out, names, [*solver.data.files, *inputs])
                outcome = work(solver, report)
                guard.complete(solver.close)  # the maps get the memory that the costs had
                release_freed()
                mean = mean_cost(outcome) if goal_behind(outcome).is_plain_mean else None
                ending = Progress("done", mean, outcome.gap, outcome.best.objective)
                if out is not None:
                    report(replace(ending, stage="leeway"))
                    outcome = with_margins_if_possible(outcome, guard)
                    report(replace(ending, stage="writing"))
                    outcome, written = save(outcome, out, guard, command_line(), inputs)
                report(ending)
        finally:
            if outcome is not None:  # a plan that could not be saved is shown even under --quiet
                _print(record(outcome), as_json, quiet and (out is None or bool(written)))
        if written and not quiet:
            say(f"Wrote {', '.join(written)} in {out}")
        if outcome.error is not None and os.environ.get("GPU_PMEDIAN_DEBUG"):
            raise outcome.error
        if outcome.error is not None:
            return 1
        return 130 if outcome.interrupted or interrupts.received() else 0


def summary(result: dict[str, Any]) -> str:
    """The result for a reader."""
    from gpu_pmedian.outputs.words import curve, defence, grid, places, plans, rules, wording

    figures = [list(pair) for pair in wording.figures(result).items()]
    figures.append(["Objective", number(result["objective"])])
    among = ""
    if result["lower_bound"] is not None:
        figures.append(["Lower bound", number(result["lower_bound"])])
        among = f"  {defence.among(result)}"
    opening = filter(None, [wording.title(result), wording.proof(result), grid.advice(result)])
    parts = ["\n".join(opening), _columns(figures) + among]
    if "curve" in result:
        header, rows = curve.table(result)
        lead = "\n".join([curve.title(result), *curve.sentences(result)])
        parts[:1] = [lead, _listed(header, rows, most=LISTED_VALUES), f"The largest plan: {parts[0]}"]
    if stated := rules.lines(result):
        parts.append("\n  ".join(["Rules", *stated]))
    if result["existing"]:
        header, rows = wording.comparison(result)
        parts.append(_columns([header, *rows]))
    header, rows = wording.site_table(result)
    parts.append(_listed(header, rows, left=2))
    parts[-1] += "".join(f"\n  {note}" for note in defence.margin_notes(result))
    header, rows = places.district_table(result)
    if rows:
        parts.append("\n".join(filter(None, [places.district_note(result), _listed(header, rows)])))
    names = wording.plain_names(result)
    if note := plans.order_note(result):
        header, rows = plans.order_table(result, names)
        parts.append(f"Build order. {note}" + f"\n{_listed(header, rows, left=2)}" * bool(rows))
    header, rows = plans.scenario_table(result)
    if rows:
        parts.append("\n  ".join(filter(None, [_columns([header, *rows]), plans.shared_note(result, names)])))
    for (header, rows), left in (defence.group_table(result), 1), (defence.alternative_table(result), 3):
        if rows:
            parts.append(_columns([header, *rows], left))
    parts.append(f"{wording.access(result)}\n{wording.run(result)}".strip())
    return printable_lines("\n\n".join(parts))


def _print(result: dict[str, Any], as_json: bool, quiet: bool) -> None:
    from gpu_pmedian.outputs.result import to_json

    if as_json:
        click.echo(to_json(result))
    elif not quiet:
        click.echo(summary(result))
    for warning in result["warnings"]:
        say(f"Warning: {warning}")


def _listed(header: list[str], rows: list[list[str]], left: int = 1, most: int = LISTED_SITES) -> str:
    more = f"\n  and {len(rows) - most:,} more; --out and --json list them all" * (len(rows) > most)
    return _columns([header, *rows[:most]], left) + more


def _columns(rows: list[list[str]], left: int = 1) -> str:
    """Align a table: its first columns to the left, and the figures to the right."""
    rows = [list(map(printable, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    formats = [f"{'<' if position < left else '>'}{width}" for position, width in enumerate(widths)]
    return "\n".join("  " + "  ".join(map(format, row, formats)).rstrip() for row in rows)
