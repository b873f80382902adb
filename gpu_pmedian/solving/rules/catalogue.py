"""Turns the options into rules."""

from __future__ import annotations

from gpu_pmedian.options.rules import RuleOptions
from gpu_pmedian.solving.rules.areas import Forbidden
from gpu_pmedian.solving.rules.budget import Budget
from gpu_pmedian.solving.rules.districts import PerDistrict
from gpu_pmedian.solving.rules.pins import Pins
from gpu_pmedian.solving.rules.rule import Rule, Setting
from gpu_pmedian.solving.rules.spacing import Spacing

KINDS = (Pins.of, Forbidden.of, PerDistrict.of, Budget.of, Spacing.of)
"""Each looks up the rules of one kind. Districts come before any other sets of candidates, because the bounds meet the
first sets exactly and must price those that overlap them."""


def look_up_rules(options: RuleOptions, setting: Setting) -> tuple[Rule, ...]:
    """Return the rules that these options ask for."""
    return tuple(rule for kind in KINDS for rule in kind(options, setting))
