"""Writes a study's folder: the results, the exhibits as CSV and PNG, and the report that holds them all."""

from __future__ import annotations

import base64
import json
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gpu_pmedian.base.version import __version__
from gpu_pmedian.goals.catalogue import goal_of, question_of
from gpu_pmedian.options.questions import DEFAULT_GOAL
from gpu_pmedian.outputs.files import atomic_files
from gpu_pmedian.outputs.pages.page import page, table
from gpu_pmedian.outputs.record.places import area_rules
from gpu_pmedian.outputs.report.names import command_without_folders, without_folders
from gpu_pmedian.outputs.text import cost_text, count_text, write_csv
from gpu_pmedian.studies.analysis import with_level_names
from gpu_pmedian.studies.findings import Findings

if TYPE_CHECKING:
    from gpu_pmedian.studies.exhibits import Exhibit

FORMAT_VERSION = 1
_PICTURED = (
    "table1", "table2", "figure1", "figure2", "figure3", "figure4", "figure_auto", "figure_swap", "figure_exact",
    "cost_by_p", "heuristics", "methods",
)  # fmt: skip
NAMES = (
    "study.json", "results.csv", "report.html", "sites.csv", "levels_needed.csv", "worse.csv", "messages.csv",
    "every_node.csv",
    *(f"{name}.{kind}" for name in _PICTURED for kind in ("csv", "png")),
)  # fmt: skip
"""All that a study may write. Those that it does not are removed, since they belong to an earlier one."""

REPORT_ROWS = 1000


def save(findings: Findings, out: Path, command: str = "") -> None:
    """Replace the earlier files, all or none."""
    from gpu_pmedian.studies.exhibits import exhibits

    with atomic_files(out, findings.plan.data.files, NAMES) as folder:
        write_csv(with_level_names(findings.results), folder / "results.csv")
        write_csv(with_level_names(findings.sites), folder / "sites.csv")
        (folder / "study.json").write_text(to_json(findings), encoding="utf-8")
        sections = [_write(exhibit, findings, folder) for exhibit in exhibits(findings)]
        title = "Which roads are worth including" if len(findings.plan.levels) > 1 else "How many sites are enough"
        body = "\n".join([_opening(findings), *sections, _closing(findings, command)])
        (folder / "report.html").write_text(page(f"Study: {title.lower()}", body), encoding="utf-8", errors="replace")


def to_json(findings: Findings) -> str:
    data, results = findings.plan.data, with_level_names(findings.results)
    record: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "goal": findings.plan.wishes.options.goal,
        "unit": data.unit,
        "counts": {"demand_points": len(data.weights), "candidates": findings.plan.candidates, **data.counts},
        "conclusions": findings.conclusions,
        "warnings": findings.warnings,
        "results": results.astype(object).where(results.notna(), None).to_dict("records"),
    }
    return json.dumps(record, indent=1, allow_nan=False)


def _write(exhibit: Exhibit, findings: Findings, folder: Path) -> str:
    """Write an exhibit's files, and return its section of the report."""
    from matplotlib import style

    write_csv(findings.measure.named(with_level_names(exhibit.data)), folder / f"{exhibit.name}.csv")
    parts = [f"<h2>{escape(exhibit.title)}</h2>", _note(f"{exhibit.note} Data: {exhibit.name}.csv.")]
    if exhibit.draw is not None:
        picture = folder / f"{exhibit.name}.png"
        with style.context(["default", {"agg.path.chunksize": 20_000}]):
            exhibit.draw().savefig(picture)
        if exhibit.pictured:
            encoded = base64.b64encode(picture.read_bytes()).decode()
            parts.append(f'<img alt="{escape(exhibit.title)}" src="data:image/png;base64,{encoded}">')
    if exhibit.text is not None:
        header, rows = exhibit.text
        if exhibit.data is findings.messages:
            rows = [[without_folders(str(cell), findings.plan.data.files) for cell in row] for row in rows]
        parts.append(table(header, rows[:REPORT_ROWS]) if rows else "<p>There is no such case.</p>")
        if len(rows) > REPORT_ROWS:
            parts.append(_note(f"These are the first {REPORT_ROWS:,} of {len(rows):,} rows."))
    return "\n".join(parts)


def _opening(findings: Findings) -> str:
    plan, data = findings.plan, findings.plan.data
    sizes = [
        count_text(len(data.weights), "demand point"),
        count_text(plan.candidates, "candidate"),
        *([count_text(len(plan.levels), "level")] if data.levels else []),
        count_text(len(plan.cells), "cell"),
    ]
    if plan.existing is not None:
        close = plan.wishes.options.close
        rule = f"of which up to {close:,} may close" if close else "kept open and counted in p"
        sizes.append(f"{count_text(len(set(plan.existing)), 'existing site')} {rule}")
    if plan.wishes.max_cost is not None:
        sizes.append(f"no trip longer than {cost_text(plan.wishes.max_cost, data.unit)}")
    if (question := question_of(plan.wishes.options)).goal != DEFAULT_GOAL:
        recorded = goal_of(question, data).recorded().items()
        terms = findings.measure.covers or ", ".join(f"{name} {cost_text(cost, data.unit)}" for name, cost in recorded)
        sizes.append(f"goal {question.goal} {terms}".strip())
    said = [without_folders(line, data.files) for line in findings.warnings]
    warnings = _list(said, "warnings") if said else ""
    rules = [*area_rules(data).values(), *(rule.text for rule in plan.rules)]
    scope = without_folders(" ".join([", ".join(sizes) + ".", *rules]), data.files)
    return f"{_note(scope)}\n{warnings}\n<h2>Conclusions</h2>\n{_list(findings.conclusions)}"


def _closing(findings: Findings, command: str) -> str:
    wishes, command = findings.plan.wishes, command_without_folders(command, findings.plan.data.files)
    groups = {"Every cell": wishes.solving, **wishes.settings}
    lines = [
        f"{group}: {', '.join(f'{name} = {value}' for name, value in own.items())}"
        for group, own in groups.items()
        if own
    ]
    credit = _note(
        f"Made with gpu-pmedian {__version__}. The numbered tables and figures follow Zhao, Rebreyend and Håkansson, "
        "Does road network density matter in optimally locating facilities?, Dalarna University working paper 2015:10."
    )
    return f"<h2>How this was run</h2>\n{f'<pre>{escape(command)}</pre>' if command else ''}\n{_list(lines)}\n{credit}"


def _list(items: list[str], style: str = "") -> str:
    return f'<ul class="{style}">' + "".join(f"<li>{escape(item)}</li>" for item in items) + "</ul>"


def _note(text: str) -> str:
    return f'<p class="note">{escape(text.strip())}</p>'
