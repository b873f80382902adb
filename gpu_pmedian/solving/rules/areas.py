"""`--sites-in` and `--sites-not-in`, for sites that are named. A problem's own candidates already keep to them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gpu_pmedian.base.arrays import Bools, Ints
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.base.model import ProblemData
from gpu_pmedian.inputs.ids import listing
from gpu_pmedian.methods.rules.rules import Rules
from gpu_pmedian.options.rules import RuleOptions
from gpu_pmedian.solving.rules.rule import Rule, Setting


@dataclass(frozen=True)
class Forbidden(Rule):
    option: str
    is_forbidden: Bools

    @classmethod
    def of(cls, options: RuleOptions, setting: Setting) -> list[Rule]:
        """Return the rules that given sites break. A pinned site that breaks one is refused."""
        data, named, broken = setting.data, setting.given or setting.pinned, list[Rule]()
        if named is None or data.candidates.xy is None:
            return broken
        sites = np.setdiff1d(named.positions, setting.existing)
        for flag, (_, marked) in data.areas.forbidding(data.candidates.xy[sites]).items():
            if marked.any():
                broken.append(cls(flag, np.isin(np.arange(len(data.candidates.ids)), sites[marked])))
        if broken and setting.given is None:
            raise InputError(
                f"There is no solution: --pin and {broken[0].flag} cannot both be met. "
                f"{broken[0].breach(sites, data)} Pin other sites, or leave out {broken[0].flag}."
            )
        return broken

    @property
    def flag(self) -> str:
        return self.option

    def limit(self, rules: Rules) -> Rules:
        return rules.limiting(np.flatnonzero(self.is_forbidden), most=0)

    def breach(self, sites: Ints, data: ProblemData) -> str:
        return f"No new site may stand at {listing(data.candidates.ids[sites[self.is_forbidden[sites]]])}."
