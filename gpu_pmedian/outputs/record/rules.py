"""What the rules add to the result record and to the table of sites."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

from gpu_pmedian.base.arrays import Array
from gpu_pmedian.base.model import Outcome


def site_columns(outcome: Outcome) -> dict[str, Array]:
    return {name: column for rule in outcome.rules for name, column in rule.columns(outcome.best.sites).items()}


def keys(outcome: Outcome) -> dict[str, Any]:
    """The rules, each with the best plan that was found without it; and for given sites, those that they break."""
    data, sites, found = outcome.data, outcome.best.sites, dict[str, Any]()
    for rule in outcome.rules:
        found |= rule.recorded(sites)
    if "budget" in found:
        found["budget"]["any_count"] = outcome.any_count
    without = {flag: asdict(plan) for flag, plan in outcome.without_rules.items()}
    stated = [{"option": rule.flag, "text": rule.text, "without": without.get(rule.flag)} for rule in outcome.rules]
    found["rules"] = [rule for rule in stated if rule["text"]] or None
    if outcome.method == "evaluate":
        broken = (rule for rule in outcome.rules if not rule.meets(sites, len(data.candidates.ids)))
        found["broken_rules"] = [f"{rule.flag}: {rule.breach(sites, data)}" for rule in broken]
    return found
