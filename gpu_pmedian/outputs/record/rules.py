"""What the rules add to the result record and to the table of sites."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

from gpu_pmedian.base.arrays import Array
from gpu_pmedian.base.model import Outcome
from gpu_pmedian.outputs.record.places import area_rules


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
    texts = [*((rule.flag, rule.text) for rule in outcome.rules if rule.text), *area_rules(data).items()]
    found["rules"] = [{"option": flag, "text": text, "without": without.get(flag)} for flag, text in texts] or None
    if outcome.method == "evaluate":
        broken = (rule for rule in outcome.rules if not rule.meets(sites, len(data.candidates.ids)))
        found["broken_rules"] = [f"{rule.flag}: {rule.breach(sites, data)}" for rule in broken]
    return found
