"""Applies a goal's curve to costs that are on the device."""

from __future__ import annotations

from gpu_pmedian.backends.cuda.pairs import DevicePairs
from gpu_pmedian.backends.cuda.runtime import DeviceArray, kernels, upload
from gpu_pmedian.base.arrays import Ints
from gpu_pmedian.costs.curved import FEWEST_DOUBLINGS, MOST_DOUBLINGS, SERIES, CurvedSource, Ramp


def bend(source: CurvedSource, blocks: Ints, pairs: DevicePairs, cost: DeviceArray) -> None:
    """Replace the plain costs of these blocks' tiles."""
    run, curve = kernels("curved.cu", source.dtype).on_warps, source.curve
    terms = len(cost), *pairs, upload(source.lane_access(blocks)), cost, *curve.terms
    if isinstance(curve, Ramp):
        run("bend_ramp", *terms)
    else:
        run("bend_doubling", *terms, upload(SERIES), len(SERIES), FEWEST_DOUBLINGS, MOST_DOUBLINGS)
