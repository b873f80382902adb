"""Amounts of memory as people write them."""

from __future__ import annotations

import math
import numbers
import re

from gpu_pmedian.base.errors import InputError

_SIZE = re.compile(r"(\d+\.?\d*|\.\d+)(e\+?\d{1,2})?\s*(?:([kmgt])(i?))?b?")


def parse_size(size: int | float | str) -> int:
    """Return bytes for a number, or for text such as `8GB` (powers of 1,000) or `512MiB` (powers of 1,024)."""
    value = math.nan
    if isinstance(size, numbers.Real) and not isinstance(size, bool):
        value = float(size)
    elif isinstance(size, str) and (match := _SIZE.fullmatch(size.strip().lower())):
        number, exponent, prefix, binary = match.groups("")
        value = float(number + exponent) * (1024 if binary else 1000) ** " kmgt".index(prefix or " ")
    if not 1 <= value < math.inf:
        raise InputError(f"--memory is {size!r}; give a size such as 8GB or 512MB.")
    return round(value)


def format_size(size: float) -> str:
    """Return text that `parse_size` reads, rounded up so that it is never too little."""
    for unit, factor in ("TB", 1e12), ("GB", 1e9):
        if size >= factor:
            return f"{math.ceil(size / factor * 10) / 10:g}{unit}"
    return f"{math.ceil(size / 1e6)}MB" if size >= 1e6 else f"{math.ceil(size)}B"
