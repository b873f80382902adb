"""What the summary and the report say of the rules: each of them, what it costs, and which ones given sites break."""

from __future__ import annotations

from typing import Any

from gpu_pmedian.base.model import OPTIMAL_GAP
from gpu_pmedian.outputs.text import count_text, printable
from gpu_pmedian.outputs.words.defence import among, price_name, price_scale, total_demand
from gpu_pmedian.outputs.words.rounding import percent_text, rough, trip_text

Record = dict[str, Any]

NOTICED = 1e-4
"""A rule that raises the objective by a smaller share is said to cost next to nothing. The search is no finer."""


def lines(result: Record) -> list[str]:
    """A line for each rule, and then one for each that the given sites break."""
    rules = (own for own in _rules(result) if not (own["option"] == "--budget" and least_budget(result)))
    stated = [" ".join(filter(None, [own["text"], _spent(result, own), _cost(result, own)])) for own in rules]
    broken = [f"Broken, {rule}" for rule in result.get("broken_rules", ())]
    if stated and result.get("broken_rules") == []:
        broken = ["The given sites break no rule."]
    return [printable(line) for line in (*stated, *broken)]


def has_others(result: Record) -> bool:
    """Whether there are rules other than a least budget, which is an answer."""
    return len(_rules(result)) > bool(least_budget(result))


def least_budget(result: Record) -> str:
    """Where the least budget was asked for, what is proven of it, in a few words."""
    budget = result.get("budget", {})
    if "lower_bound" not in budget:
        return ""
    if budget["lower_bound"] >= budget["limit"] * (1 - OPTIMAL_GAP):
        return "no smaller budget will do"
    return f"a budget of at least {amount(budget['lower_bound'])} is needed"


def least_sentence(result: Record, standard: str) -> str:
    """The least budget that it takes to meet the standard."""
    budget, where = result["budget"], f"{among(result)} to {standard}"
    if budget["lower_bound"] >= budget["limit"] * (1 - OPTIMAL_GAP):
        return f"It takes a budget of {amount(budget['limit'])} {where}; less cannot."
    return f"It takes a budget of from {amount(budget['lower_bound'])} to {amount(budget['limit'])} {where}."


def amount(value: float) -> str:
    return f"{value:,.12g}"


def _rules(result: Record) -> list[Record]:
    return result.get("rules", [])


def _spent(result: Record, rule: Record) -> str:
    return f"These cost {amount(result['budget']['spent'])}." if rule["option"] == "--budget" else ""


def _cost(result: Record, rule: Record) -> str:
    """Compare the plan with the best that was found without the rule. Unless that is proven, the cost may be more."""
    other = rule["without"]
    if other is None:
        return ""
    least = "" if other["proven"] or result["status"] != "optimal" else "at least "
    least = least if result["gap"] is not None and result["gap"] <= NOTICED else "about "
    if "p_lower_bound" in result and other["p"] < result["p"]:
        return f"Without this rule {count_text(other['p'], 'site')} would do."
    if other["budget"] is not None and other["budget"] < result["budget"]["limit"]:
        return f"Without this rule a budget of {amount(other['budget'])} would do."
    rise, (scale, unit) = result["objective"] - other["objective"], price_scale(result)
    if rise <= NOTICED * other["objective"]:
        size = "nothing" if rise <= OPTIMAL_GAP * other["objective"] else "next to nothing"
        return f"This rule costs {size}." if other["proven"] else "A brief search found no better plan without it."
    same = "the same number of sites" if rule["option"] == "--budget" else "a plan"
    if "coverage" in result and "opening" not in result:
        people = f"{least}{rough(rise)} more people ({percent_text(rise / total_demand(result), round)} of all)"
        return f"This rule leaves out {people} than {same} without it."
    share = f" ({100 * rise / other['objective']:.3g}%)" if other["objective"] else ""
    added = f"{least}{trip_text(rise / scale, unit)}{share}"
    return f"This rule adds {added} to the {price_name(result)} of {same} without it."
