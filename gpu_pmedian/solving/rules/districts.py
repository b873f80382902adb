"""`--per-district`: the least and the most open sites in each district."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gpu_pmedian.base.arrays import Bools, Floats, Ints
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.base.model import Districts, ProblemData
from gpu_pmedian.inputs.ids import id_array, listing
from gpu_pmedian.methods.rules.constraints import ANY
from gpu_pmedian.methods.rules.rules import Rules
from gpu_pmedian.options.rules import Quota, RuleOptions
from gpu_pmedian.solving.rules.rule import Dial, Rule, Setting

FLAG = "--per-district"


@dataclass(frozen=True)
class PerDistrict(Rule):
    district: Ints
    least: tuple[float, ...]  # [districts]
    most: tuple[float, ...]
    quotas: tuple[Quota, Quota]  # as they were asked for

    flag = FLAG

    @classmethod
    def of(cls, options: RuleOptions, setting: Setting) -> list[Rule]:
        if options.per_district is None:
            return []
        districts, district = setting.data.districts, setting.data.candidates.district
        if districts is None or district is None:
            raise InputError(f"{FLAG} needs --districts, which is a file of polygons or a column of the demand.")
        assert isinstance(options.per_district, tuple)
        low, high = options.per_district
        least, most = _counts(low, 0, districts, setting.warnings), _counts(high, ANY, districts, setting.warnings)
        if (crossed := least > most).any():
            raise InputError(f"{FLAG}: the least number of sites is above the most for {_named(districts, crossed)}.")
        return [cls(district, tuple(least.tolist()), tuple(most.tolist()), (low, high))]

    def limit(self, rules: Rules) -> Rules:
        return rules.limiting_groups(np.arange(rules.size), self.district, np.array(self.least), np.array(self.most))

    @property
    def value(self) -> str:
        low, high = self.quotas
        return f"{low or 0}" + ("" if high is None else f":{high}")

    @property
    def text(self) -> str:
        low, high = (f"its {quota!r}" if isinstance(quota, str) else quota for quota in self.quotas)
        limits = f"from {low} to {high}" if low and high is not None else f"at most {high}"
        limits = f"at least {low or 0}" if high is None else f"exactly {low}" if low == high else limits
        return f"Each district has {limits} site{'s' * ((low if high is None else high) != 1)}."

    def breach(self, sites: Ints, data: ProblemData) -> str:
        counts = self._counts(sites)
        return self._faults(data, {"too few sites": counts < self.least, "too many sites": counts > self.most})

    def obstacle(self, kept: Ints, allowed: Ints, data: ProblemData) -> str:
        held, possible = self._counts(kept), self._counts(np.union1d(kept, allowed))
        faults = {"too few places for a site": possible < self.least, "too many sites already": held > self.most}
        need, room = int(np.maximum(self.least, held).sum()), int(np.minimum(self.most, possible).sum())
        limits = [f"need at least {need:,}"] * any(self.least) + [f"can have at most {room:,}"] * (min(self.most) < ANY)
        return self._faults(data, faults) or f"The {len(held):,} districts {' and '.join(limits)} sites in all."

    def dials(self) -> list[Dial]:
        (low, high), count, dials = self.quotas, len(self.least), []
        if isinstance(low, int) and low:

            def lowered(least: float) -> Rule:
                return replace(self, least=(least,) * count, quotas=(int(least), high))

            dials.append(Dial(low, 0, 1, lowered, lambda sites: min(low, self._counts(sites).min())))
        if isinstance(high, int):

            def raised(most: float) -> Rule:
                return replace(self, most=(most,) * count, quotas=(low, int(most)))

            dials.append(Dial(high, ANY, 1, raised, lambda sites: max(high, self._counts(sites).max())))
        return dials

    def _counts(self, sites: Ints) -> Ints:
        return np.bincount(self.district[sites], minlength=len(self.least))

    @staticmethod
    def _faults(data: ProblemData, faults: dict[str, Bools]) -> str:
        assert data.districts is not None
        found = [f"{fault} in {_named(data.districts, marked)}" for fault, marked in faults.items() if marked.any()]
        return f"There are {', and '.join(found)}." if found else ""


def _counts(quota: Quota, default: int, districts: Districts, warnings: list[str]) -> Floats:
    """Return a limit for each district. An empty cell sets none."""
    if not isinstance(quota, str):
        return np.full(len(districts.names), float(default if quota is None else min(quota, ANY)))
    counts = None if districts.numbers is None else districts.numbers(quota, FLAG, warnings)
    if counts is None:
        raise InputError(f"{FLAG} has {quota!r}, which is no number, and the districts come from no file with columns.")
    if (empty := np.isnan(counts)).any():
        warnings.append(f"Column {quota!r} is empty for {_named(districts, empty)}, which sets no limit there.")
    counts = np.where(empty, default, counts)
    if (bad := (counts < 0) | (counts != np.floor(counts)) | np.isinf(counts)).any():
        raise InputError(f"{FLAG}: column {quota!r} has no whole number of sites for {_named(districts, bad)}.")
    return np.minimum(counts, ANY)


def _named(districts: Districts, marked: Bools) -> str:
    return listing(id_array(districts.names)[marked])
