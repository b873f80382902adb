"""The summary that a notebook shows for a solution."""

from __future__ import annotations

from collections.abc import Callable
from html import escape
from typing import Any

from gpu_pmedian.outputs.pages.page import table
from gpu_pmedian.outputs.words import curve, defence, grid, places, plans, rules, wording

LISTED_SITES = 25


def summary_html(result: dict[str, Any], for_python: Callable[[str], str] = str) -> str:
    """Return markup without styles or scripts, in which users' text is escaped. `for_python` rewords flags."""
    figures, (header, sites) = wording.figures(result), wording.site_table(result)
    parts = []
    if "curve" in result:
        heading = f"<p><strong>{escape(curve.title(result))}</strong></p>"
        parts += [heading, _paragraph(" ".join(curve.sentences(result))), table(*curve.table(result))]
    parts += [
        f"<p><strong>{escape(wording.title(result))}</strong></p>",
        _paragraph(wording.proof(result)),
        *map(_paragraph, rules.lines(result)),
        _paragraph(for_python(advice)) if (advice := grid.advice(result)) else "",
        *(_paragraph(f"Warning: {warning}") for warning in result["warnings"]),
        table(list(figures), [list(figures.values())]),
        table(*wording.comparison(result)) if result["existing"] else "",
        table(header, sites[:LISTED_SITES]),
    ]
    if len(sites) > LISTED_SITES:
        parts.append(_paragraph(f"And {len(sites) - LISTED_SITES:,} more, which are in .sites."))
    parts += [_paragraph(note)] if (note := places.district_note(result)) else []
    others = places.district_table(result), defence.group_table(result), defence.alternative_table(result)
    parts += [table(*own) for own in (*others, plans.order_table(result), plans.scenario_table(result)) if own[1]]
    parts += map(_paragraph, filter(None, [plans.shared_note(result)]))
    # Jupyter would set whatever stands between two dollar signs as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"
