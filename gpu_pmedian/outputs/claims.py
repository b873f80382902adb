"""What a result has proved, in the words of its goal."""

from __future__ import annotations

from typing import Any

from gpu_pmedian.base.model import OPTIMAL_GAP
from gpu_pmedian.outputs import capacities
from gpu_pmedian.outputs.text import cost_text, count_text, gap_text, printable, share_text, within_text

Record = dict[str, Any]

NAMED = 10
"""Closed sites that a sentence names."""

_SHORTENED = {"mean": "mean trip", "longest": "longest trip", "fair": "fair trip"}


def verdict(result: Record) -> str:
    """The proof in a few words."""
    if result["gap"] is None:
        return "as given" if result["method"] == "evaluate" else "not proven"
    if result["method"] == "evaluate":
        return (
            "as given, best allocated"
            if result["status"] == "optimal"
            else f"as given, allocated within {gap_text(result['gap'])}"
        )
    if result["status"] == "optimal":
        return "proven optimal"
    if result["gap"] <= OPTIMAL_GAP:
        return f"at least {count_text(result['p_lower_bound'], 'site')} are needed"
    if "coverage" in result and "opening" not in result:
        return f"at most {_shares(result)[1]} can be"
    return f"proven gap {gap_text(result['gap'])}"


def sentences(result: Record) -> list[str]:
    """What the sites achieve, how few will do, and what no others can."""
    said = _achieved(result), _closed(result), _fewest(result), _claim(result), *capacities.sentences(result)
    return [sentence for sentence in said if sentence]


def _achieved(result: Record) -> str:
    unit, sites, s = result["unit"], count_text(result["p"], "site"), "s" * (result["p"] == 1)
    if result["goal"] == "longest":
        return f"{sites} bring{s} everybody within {cost_text(result['objective'], unit)}."
    if result["goal"] == "fair":
        fair, doubling = (cost_text(result[key], unit) for key in ("objective", "doubling"))
        return f"{sites} give{s} a fair trip of {fair}, where a trip that is {doubling} longer counts double."
    if result["goal"] != "coverage":
        return ""
    within, (share, most) = result["coverage"]["within"], _shares(result)
    verb = "reach" if isinstance(within, list) else "bring"
    ruled = bool(result["existing"]) or result["max_cost"] is not None or "capacity" in result
    rivals = f"{result['p']:,}{' under these rules' * ruled}"
    bounded = most is not None and share != "100%" and "opening" not in result and result["method"] != "evaluate"
    ceiling = f", and no {rivals} can reach more than {most}" if bounded else ""
    return f"{sites} {verb}{s} {share} of the people {within_text(within, unit)}{ceiling}."


def _shares(result: Record) -> tuple[str, str | None]:
    """The share and its ceiling, with enough decimals to tell them apart unless the result is optimal."""
    share, most = result["coverage"]["share"], result["coverage"]["most_share"]
    if most is None or result["gap"] <= OPTIMAL_GAP:
        return share_text(share), None if most is None else share_text(share)
    decimals = next((count for count in range(1, 6) if 100 * (most - share) >= 10.0**-count), 6)
    step = 10.0 ** -(decimals + 2)
    return share_text(share, decimals), share_text(min(1.0, -(-most // step) * step), decimals)


def _closed(result: Record) -> str:
    if "closed" not in result:
        return ""
    closed = result["closed"]
    more = f" and {len(closed) - NAMED:,} more" * (len(closed) > NAMED)
    return f"The plan closes {', '.join(map(printable, closed[:NAMED])) or 'no site'}{more}."


def _fewest(result: Record) -> str:
    if "p_lower_bound" not in result:
        return ""
    standards = [] if "required_share" not in result else [f"cover {100 * result['required_share']:.10g}%"]
    if result["max_cost"] is not None:
        standards.append(f"hold every trip to {cost_text(result['max_cost'], result['unit'])}")
    standard, least = " and ".join(standards), result["p_lower_bound"]
    kept = ", the existing ones included," if result["existing"] else ""
    if least == result["p"]:
        return f"It takes {count_text(least, 'site')}{kept} to {standard}; fewer cannot."
    return f"It takes from {least:,} to {result['p']:,} sites{kept} to {standard}."


def _claim(result: Record) -> str:
    if result["method"] == "evaluate" and "capacity" in result:
        return capacities.allocation_claim(result)
    if result["method"] == "evaluate":
        return "These sites were given. They have been scored, and not compared with any others."
    if result["gap"] is None:
        return (
            f"Not proven: method {result['method']} gives no bound, so better sites may exist. Method auto gives one."
        )
    opening = "Proven optimal" if result["status"] == "optimal" else "Not proven optimal, but bounded"
    if "opening" in result:
        what = f"the opening costs and {'those left out' if 'coverage' in result else 'all trips'}"
        margin = f" by more than {gap_text(result['gap'])}" * (result["gap"] > 0)
        return f"{opening}: {_rivals(result)} lowers the sum of {what}{margin}."
    if "coverage" in result:
        more = "more people" if result["gap"] <= OPTIMAL_GAP else f"more than {_shares(result)[1]}"
        margin = f" by more than {gap_text(result['gap'])} of those left out" * (0 < result["gap"] <= OPTIMAL_GAP)
        return f"{opening}: {_rivals(result)} covers {more}{margin}."
    what = _SHORTENED[result["goal"]]
    if result["gap"] == 0:
        return f"{opening}: {_rivals(result)} gives a shorter {what}."
    return f"{opening}: {_rivals(result)} can shorten the {what} by more than {gap_text(result['gap'])}."


def _rivals(result: Record) -> str:
    count = "any number" if result.get("opening", {}).get("any_count") else f"{result['p']:,}"
    rivals = f"no choice of {count} among the {count_text(result['counts']['candidates'], 'candidate')}"
    rules = ["keeps the existing sites"] if result["existing"] else []
    if result.get("close"):
        rules = [f"closes at most {count_text(result['close'], 'existing site')}"]
    if result["max_cost"] is not None:
        rules.append(f"holds every trip to {cost_text(result['max_cost'], result['unit'])}")
    if "capacity" in result:
        rules.append("stays within the capacities")
    return f"{rivals} that {' and '.join(rules)}" if rules else rivals
