"""Looks up what each new site costs: `--opening-cost`, which joins the objective, or `--price`, for a budget."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpu_pmedian.assemble.amounts.columns import LARGEST_AMOUNT, per_candidate
from gpu_pmedian.assemble.sites import NamedSites
from gpu_pmedian.base.arrays import Floats, Ints
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.base.model import ProblemData
from gpu_pmedian.inputs.ids import listing


def site_prices(
    spec: Any,
    flag: str,
    data: ProblemData,
    own: int,
    warnings: list[str],
    free: Ints,
    pinned: NamedSites | None = None,
    given: NamedSites | None = None,
) -> Floats:
    """Return what it costs to open each candidate. The first `own` are the problem's, and the others were named.

    The `free` sites cost nothing. The file of the `pinned` or the `given` sites may hold their prices. Where sites are
    given, only they need a price, and any other candidate without one has NaN.
    """
    prices = per_candidate(spec, flag, data, own, [sites for sites in (given, pinned) if sites], warnings)
    prices[free] = 0
    bad = ~((prices >= 0) & (prices < LARGEST_AMOUNT))
    if given is not None:
        prices[bad] = np.nan
        bad &= np.isin(np.arange(len(prices)), given.positions)
    if bad.any():
        where = f"column {spec!r}" if isinstance(spec, str) else "the array"
        raise InputError(
            f"{flag}: {where} has no cost of 0 or more for {listing(data.candidates.ids[bad])}. "
            "Fill that in, or leave such candidates out."
        )
    return prices
