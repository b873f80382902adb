"""`--pin`: new sites that must open."""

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
class Pins(Rule):
    is_pinned: Bools
    named: str  # the sites' ids, for a sentence

    flag = "--pin"

    @classmethod
    def of(cls, options: RuleOptions, setting: Setting) -> list[Rule]:
        if setting.pinned is None:
            return []
        ids, sites = setting.data.candidates.ids, setting.pinned.positions
        if len(both := np.intersect1d(sites, setting.existing)):
            raise InputError(f"--pin is for new sites, but --existing has {listing(ids[both])} too; name each once.")
        return [cls(np.isin(np.arange(len(ids)), sites), listing(ids[sites]))]

    def limit(self, rules: Rules) -> Rules:
        return rules.limiting(self.kept, least=len(self.kept))

    @property
    def kept(self) -> Ints:
        return np.flatnonzero(self.is_pinned)

    @property
    def text(self) -> str:
        return f"The plan must open {self.named}."

    def breach(self, sites: Ints, data: ProblemData) -> str:
        return f"The sites lack {listing(data.candidates.ids[np.setdiff1d(self.kept, sites)])}."

    def obstacle(self, kept: Ints, allowed: Ints, data: ProblemData) -> str:
        return ""

    def columns(self, sites: Ints) -> dict[str, Bools]:
        return {"pinned": self.is_pinned[sites]}
