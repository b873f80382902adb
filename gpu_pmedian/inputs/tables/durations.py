"""Durations as tools write them: 0:04:00, 0 days 00:04:00, PT4M and 1 hour 4 mins."""

from __future__ import annotations

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpu_pmedian.base.arrays import Floats

_NUMBER = r"\d{1,9}(?:[.,]\d{1,9})?"
_SIXTY = r"[0-5]\d(?:[.,]\d{1,9})?"
_CLOCK = rf"(?:(?P<d>\d{{1,6}})(?: days?,? |\.))?(?P<h>\d{{1,6}}):(?P<m>[0-5]?\d):(?P<s>{_SIXTY})"
_SHORT = rf"(?P<m>\d{{1,6}}):(?P<s>{_SIXTY})"
_ISO = rf"P(?:(?P<d>{_NUMBER})D)?T(?:(?P<h>{_NUMBER})H)?(?:(?P<m>{_NUMBER})M)?(?:(?P<s>{_NUMBER})S)?"
_WORDS = (
    rf"(?:(?P<d>{_NUMBER}) ?days? ?)?(?:(?P<h>{_NUMBER}) ?(?:hours?|hrs?|h) ?)?"
    rf"(?:(?P<m>{_NUMBER}) ?(?:minutes?|mins?) ?)?(?:(?P<s>{_NUMBER}) ?(?:seconds?|secs?|s))?"
)
_STYLES = (_CLOCK, _SHORT, _ISO, _WORDS)
_COMPILED = [re.compile(style, re.ASCII) for style in _STYLES]
_SECONDS = {"d": 86_400, "h": 3600, "m": 60, "s": 1}


def is_duration(text: str) -> bool:
    """Whether the text is a duration in some style."""
    if len(text) >= 60 or not (text[:1].isdigit() or text[:1] == "P"):
        return False
    return any((found := style.fullmatch(text)) and any(found.groups()) for style in _COMPILED)


def is_short(text: str) -> bool:
    """Whether it has two fields, as 4:30, which may be hours and minutes or minutes and seconds."""
    return bool(re.fullmatch(_SHORT, text))


def parse_minutes(text: pa.Array) -> Floats:
    """Return the minutes, NaN where the text is no duration. The first of only two fields counts as minutes."""
    minutes, left = np.full(len(text), np.nan), np.arange(len(text))
    for style in _STYLES:
        fields = pc.extract_regex(text.take(left), f"^{style}$")
        matched = fields.is_valid().to_numpy(zero_copy_only=False)
        fields = fields.filter(pa.array(matched))
        seconds, given = np.zeros(matched.sum()), np.zeros(matched.sum(), bool)
        for field in fields.type:
            digits = pc.replace_substring(fields.field(field.name), ",", ".")
            empty = pc.equal(digits, "")
            seconds += pc.if_else(empty, "0", digits).cast(pa.float64()).to_numpy() * _SECONDS[field.name]
            given |= ~empty.to_numpy(zero_copy_only=False)
        minutes[left[matched][given]] = seconds[given] / 60
        left = left[~matched]
    return minutes
