"""Messages are written for the command line. This words them for Python: `--max-cost 30` becomes `max_cost=30`."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache

from gpu_pmedian.base.errors import InputError, RunError
from gpu_pmedian.options.definition import Declared, declared
from gpu_pmedian.options.inputs import KINDS
from gpu_pmedian.options.resources import Resources
from gpu_pmedian.options.solving import EvaluateOptions, SolveOptions, StudyOptions
from gpu_pmedian.outputs.text import printable_lines

# A flag stands alone, so a file's name or a quoted id that looks like one is left as it is.
_FLAG = re.compile(
    r"""(?<![^\s(])(--[a-z][a-z-]*[a-z]|-p)(?![\w/\\'"-]|\.\w)(?: ("[^"]*"|'[^']*'|[^\s;)]*[^\s;).,:]))?"""
)
_NUMBER = re.compile(r"\d[\d.]*(e[+-]?\d+)?")
_PLACEHOLDER = re.compile(r"[A-Z]{3,}")
_TEXT_VALUE = re.compile(r"\d.*|.*[=:].*|[A-Z],.*|all|fewest|least")
_IS_VALUE = re.compile(r"(?<=[a-z])= is (?=[-\d'\"[]|nan|inf|True|False|None)")
_FOR_COMMANDS = {"--straight-line": "Problem.from_points"}


def for_python(text: str, renamed: Mapping[str, str] | None = None) -> str:
    """Return the text with keywords for flags. `renamed` has the flags that the caller has another word for."""

    def reword(match: re.Match[str]) -> str:
        flag, following = match.groups()
        own, rest = options_by_flag().get(flag), f" {for_python(following, renamed)}" if following else ""
        word = {**_FOR_COMMANDS, **(renamed or {})}.get(flag) or (own and own.option.python)
        if word or own is None:
            return (word or flag) + rest
        if own.kind is bool:
            return f"{own.name}=True{rest}"
        return f"{own.name}={_value(own, following or '') or rest}"

    return _IS_VALUE.sub("=", _FLAG.sub(reword, text))


@cache
def options_by_flag() -> dict[str, Declared]:
    groups = *KINDS.values(), StudyOptions, SolveOptions, EvaluateOptions, Resources
    return {own.flag: own for group in groups for own in declared(group)}


@contextmanager
def in_python(renamed: Mapping[str, str] | None = None) -> Iterator[None]:
    """Reword the errors and the notes of what runs inside, and make them safe to show on a terminal."""

    def reword(record: logging.LogRecord) -> bool:
        record.msg, record.args = printable_lines(for_python(record.getMessage(), renamed)), ()
        return True

    logger = logging.getLogger("gpu_pmedian")
    logger.addFilter(reword)
    try:
        yield
    except (InputError, RunError) as error:
        error.args = (printable_lines(for_python(str(error), renamed)),)
        raise
    finally:
        logger.removeFilter(reword)


def _value(own: Declared, word: str) -> str | None:
    """Return the word after a flag as Python would have it, if it is the flag's value."""
    if _NUMBER.fullmatch(word) or _PLACEHOLDER.fullmatch(word) or word[:1] in ("'", '"'):
        return word
    return f'"{word}"' if word in own.option.choices or _TEXT_VALUE.fullmatch(word) else None
