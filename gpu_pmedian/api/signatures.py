"""Gives a public function the arguments of a dataclass of options, for `help()` and for type checkers alike."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from dataclasses import fields
from typing import Annotated, Any, Concatenate, ParamSpec, TypeVar, get_args, get_origin

from gpu_pmedian.api.spelling import in_python
from gpu_pmedian.options.definition import Options

Arguments = ParamSpec("Arguments")
Call = TypeVar("Call")
Owner = TypeVar("Owner")
Result = TypeVar("Result")


def takes(
    call: Callable[Arguments, Call], **folded: type[Options]
) -> Callable[[Callable[[Call], Result]], Callable[Arguments, Result]]:
    """Turn `function(call)` into `function(the fields of call)`. `help()` shows a `folded` group as `**its_name`."""
    return lambda function: _spread(function, call, folded)


def method_takes(
    call: Callable[Arguments, Call],
) -> Callable[[Callable[[Owner, Call], Result]], Callable[Concatenate[Owner, Arguments], Result]]:
    """The same for a method."""
    return lambda function: _spread(function, call, {})


def _spread(function: Callable[..., Any], call: Callable[..., Any], folded: dict[str, type[Options]]) -> Any:
    own = inspect.signature(function)
    leading = list(own.parameters.values())[:-1]
    every = inspect.signature(call)

    @functools.wraps(function)
    def public(*arguments: Any, **keywords: Any) -> Any:
        owner, given = arguments[: len(leading)], arguments[len(leading) :]
        try:
            every.bind(*given, **keywords)
        except TypeError as error:
            raise TypeError(f"{function.__name__}() {error}") from None
        with in_python():
            return function(*owner, call(*given, **keywords))

    hidden = {field.name for group in folded.values() for field in fields(group)}
    shown = [_plain(parameter) for name, parameter in every.parameters.items() if name not in hidden]
    shown += [inspect.Parameter(name, inspect.Parameter.VAR_KEYWORD, annotation=Any) for name in folded]
    public.__signature__ = own.replace(parameters=[*leading, *shown])  # type: ignore[attr-defined]
    public.__annotations__ = {parameter.name: parameter.annotation for parameter in shown}
    public.__annotations__["return"] = own.return_annotation
    return public


def _plain(parameter: inspect.Parameter) -> inspect.Parameter:
    hint = parameter.annotation
    return parameter.replace(annotation=get_args(hint)[0] if get_origin(hint) is Annotated else hint)
