"""The options that ask for more than the plan."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

from gpu_pmedian.base.errors import InputError
from gpu_pmedian.options.checks import whole
from gpu_pmedian.options.definition import Option, Options


def _names(value: Any, flag: str) -> tuple[str, ...]:
    names = value.split(",") if isinstance(value, str) else list(value) if isinstance(value, Iterable) else [value]
    if not all(isinstance(name, str) and name.strip() for name in names):
        raise InputError(f"{flag} is {value!r}; give names of columns of the demand, such as children,over_65.")
    return tuple(dict.fromkeys(name.strip() for name in names))


@dataclass(frozen=True, kw_only=True)
class GroupOptions(Options):
    """What solving and scoring have in common."""

    group_columns: Annotated[
        str | Sequence[str] | None,
        Option("Columns of the demand that count people of a kind, whose trips are reported.", "A,B,...", check=_names),
    ] = None
    build_order: Annotated[bool, Option("Also find the best order in which to build the new sites.")] = False


@dataclass(frozen=True, kw_only=True)
class DefendingOptions(GroupOptions):
    alternatives: Annotated[int | None, Option("Also find the next N best sets of sites.", "N", check=whole(0))] = None
    scenarios: Annotated[
        str | Sequence[str] | None,
        Option(
            "Columns of the demand with other weights. Each is solved too, beside the plan.", "A,B,...", check=_names
        ),
    ] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.build_order and getattr(self, "close", None):
            raise InputError("--build-order is not supported with --close; leave one of them out.")
