"""What a result has proved, in the words of its goal."""

from __future__ import annotations

import math
from string import Formatter
from typing import Any

from gpu_pmedian.base.model import OPTIMAL_GAP
from gpu_pmedian.outputs.text import count_text, printable
from gpu_pmedian.outputs.words import capacities, rules
from gpu_pmedian.outputs.words.defence import among, goal_words
from gpu_pmedian.outputs.words.rounding import limit_text, margin_text, percent_text, reach_text

Record = dict[str, Any]

NAMED = 10
"""A sentence names at most this many closed sites."""

_TOLERANCE = ", to within one part in a million"  # OPTIMAL_GAP
_STALL = "The search ended by itself, since more time was unlikely to change the plan or to finish the proof."


def verdict(result: Record) -> str:
    """The proof in a few words."""
    if result["gap"] is None:
        return "as given" if result["method"] == "evaluate" else "not proven"
    if result["method"] == "evaluate":
        return (
            "as given, best allocated"
            if result["status"] == "optimal"
            else f"as given, allocated within {margin_text(result['gap'])}"
        )
    return f"{_proved(result)} {among(result, short=True)}"


def _proved(result: Record) -> str:
    if result["status"] == "optimal":
        return "proven optimal"
    if (least := result.get("p_lower_bound")) is not None:
        return "no fewer sites will do" if least == result["p"] else needed_text(least)
    if least_budget := rules.least_budget(result):
        return least_budget
    if "coverage" in result and "opening" not in result:
        return f"at most {_ceiling(result)} can be covered"
    return f"proven within {margin_text(result['gap'])} of the best"


def needed_text(least: int) -> str:
    """What a bound on the number of sites says."""
    return f"at least {least:,} {'is' if least == 1 else 'are'} needed"


def sentences(result: Record) -> list[str]:
    """How few sites will do, what the goal means, and what no other sites can."""
    said = _fewest(result), _meaning(result), _claim(result), _STALL * (result["stopped"] == "stall"), _closed(result)
    return [sentence for sentence in (*said, *capacities.sentences(result)) if sentence]


def covered_text(result: Record) -> str:
    """The share that is covered, rounded down."""
    return percent_text(result["coverage"]["share"], math.floor, _decimals(result))


def _ceiling(result: Record) -> str:
    most, decimals = result["coverage"]["most_share"], _decimals(result)
    return "100%" if most > 1 - 10.0 ** -(decimals + 2) else percent_text(most, math.ceil, decimals)


def _decimals(result: Record) -> int:
    """Enough to tell the covered share from its ceiling, unless the result is optimal."""
    share, most = result["coverage"]["share"], result["coverage"]["most_share"]
    if most is None or result["gap"] <= OPTIMAL_GAP:
        return 1
    return next((count for count in range(1, 3) if 100 * (most - share) >= 10.0**-count), 3)


def _meaning(result: Record) -> str:
    if meaning := goal_words(result).meaning:
        named = [name for _, name, _, _ in Formatter().parse(meaning) if name]
        return meaning.format_map({name: limit_text(result[name], result["unit"]) for name in named})
    within = result.get("coverage", {}).get("within")
    return f"People are counted {reach_text(within, result['unit'])}." if isinstance(within, list) else ""


def _closed(result: Record) -> str:
    if "closed" not in result:
        return ""
    closed = result["closed"]
    more = f" and {len(closed) - NAMED:,} more" * (len(closed) > NAMED)
    return f"The plan closes {'; '.join(map(printable, closed[:NAMED])) or 'no site'}{more}."


def _fewest(result: Record) -> str:
    if "p_lower_bound" not in result and not rules.least_budget(result):
        return ""
    standards = [] if "required_share" not in result else [f"cover {100 * result['required_share']:.10g}%"]
    if result["max_cost"] is not None:
        standards.append(f"hold every trip to {limit_text(result['max_cost'], result['unit'])}")
    standard = " and ".join(standards or ["hold the load"]) + " within the rules" * rules.has_others(result)
    if (least := result.get("p_lower_bound")) is None:
        return rules.least_sentence(result, standard)
    where = f" {among(result)}" + ", the existing ones included," * bool(result["existing"])
    if least == result["p"]:
        return f"It takes {count_text(least, 'site')}{where} to {standard}; fewer cannot."
    return f"It takes from {least:,} to {result['p']:,} sites{where} to {standard}."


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
    if result["status"] != "optimal" and result.get("p_lower_bound") == result["p"]:
        opening = "Where they stand is not proven optimal, but bounded"
    return f"{opening}: {_rivals(result)} {_feat(result)}."


def _feat(result: Record) -> str:
    """What no rival does."""
    gap = result["gap"]
    settled, margin = gap <= OPTIMAL_GAP, f" by more than {margin_text(gap)}"
    tolerance = _TOLERANCE * (gap > 0)
    if "opening" in result:
        what = f"the opening costs and {'those left out' if 'coverage' in result else 'all trips'}"
        return f"lowers the sum of {what}{tolerance if settled else margin}"
    if "coverage" in result:
        return f"covers more people{tolerance}" if settled else f"covers more than {_ceiling(result)}"
    what = goal_words(result).measure
    return f"gives a shorter {what}{tolerance}" if settled else f"can shorten the {what}{margin}"


def _rivals(result: Record) -> str:
    is_free = any(result.get(key, {}).get("any_count") for key in ("opening", "budget"))
    count = "any number" if is_free else f"{result['p']:,}"
    rivals = f"no choice of {count} {among(result)}"
    kept = ["keeps the existing sites"] if result["existing"] else []
    if result.get("close"):
        kept = [f"closes at most {count_text(result['close'], 'existing site')}"]
    if result["max_cost"] is not None:
        kept.append(f"holds every trip to {limit_text(result['max_cost'], result['unit'])}")
    if "capacity" in result:
        kept.append("stays within the capacities")
    if "rules" in result:
        kept.append("keeps to the rules")
    return f"{rivals} that {' and '.join(kept)}" if kept else rivals
