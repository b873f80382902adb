"""Groups of options that several commands share."""

from __future__ import annotations

import functools
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from gpu_pmedian.resources import Resources

Command = Callable[..., Any]
Decorator = Callable[[Command], Command]


class _OutPath(click.ParamType):
    name = "path"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Path:
        if not str(value).strip():  # as from an unset shell variable; Path("") would be the working folder
            self.fail("it is empty; give a path.", param, ctx)
        return Path(value).expanduser()


OUT = _OutPath()


def together(*options: Decorator) -> Decorator:
    """Return one decorator that adds these options in this order."""
    return lambda command: functools.reduce(lambda inner, option: option(inner), reversed(options), command)


def _settings(ctx: click.Context, param: click.Parameter, pairs: tuple[str, ...]) -> dict[str, Any]:
    settings = {}
    for pair in pairs:
        name, _, text = (part.strip() for part in pair.partition("="))
        if not name or not text:
            raise click.BadParameter(f"{pair!r} is not of the form NAME=VALUE, such as population=100.")
        try:
            settings[name.replace("-", "_")] = float(text) if text[0] == "." else json.loads(text)
        except ValueError:
            raise click.BadParameter(f"the value in {pair!r} is not a number, true or false.") from None
    return settings


def _option(*names: str, **details: Any) -> Decorator:
    return click.option(*names, show_default=details.get("default") is not None, **details)


solving_options = together(
    _option("--existing", metavar="FILE|ID,...", help="Sites that stay open. They count towards p."),
    _option("--max-cost", type=float, metavar="C", help="Nobody with a weight travels further than this."),
    _option("--gap", default=1e-6, metavar="G", help="Stop at this relative gap; 0 closes it fully."),
    _option("--time-limit", default=300.0, metavar="S", help="Stop after this many seconds of solving."),
    _option("--seed", default=0, metavar="N", help="The same seed gives the same sites."),
    _option(
        "--set", "settings", multiple=True, callback=_settings, metavar="NAME=VALUE",
        help="A setting of the method. May be repeated.",
    ),
)  # fmt: skip

printing_options = together(
    _option("--json", "as_json", is_flag=True, help="Print one JSON object, and nothing else, on standard output."),
    _option("--quiet", is_flag=True, help="Print no progress and no summary, only warnings and errors."),
)

out_option = _option("--out", type=OUT, metavar="DIR", help="Write the result files, the map and the report here.")
threads_option = _option(
    "--threads", type=click.IntRange(min=1), metavar="N", help="Default: what the process may use."
)

_resource_options = together(
    _option("--backend", type=click.Choice(["auto", "cpu", "cuda"]), default="auto", help="Where to compute."),
    _option("--paths", type=click.Choice(["auto", "sweep", "cugraph"]), default="auto", help="Shortest-path engine."),
    threads_option,
    _option("--memory", metavar="SIZE", help="Budget for the whole process, such as 8GB."),
    _option("--workers", type=click.IntRange(min=1), metavar="N", help="Start a local Dask cluster."),
    _option("--scheduler", metavar="ADDRESS", help="Join a running Dask cluster."),
)


def resource_options(command: Command) -> Command:
    """Add the options that become the command's `resources`."""

    @functools.wraps(command)
    def collect(**options: Any) -> Any:
        resources = Resources(**{name: options.pop(name) for name in vars(Resources())})
        if resources.workers and resources.scheduler:
            raise click.UsageError("--workers starts a cluster and --scheduler joins one; give only one of them.")
        if resources.paths != "auto" and "given" in options and options["given"].kind not in ("roads", "orlib"):
            raise click.UsageError("--paths has no meaning without a network; leave it out.")
        if resources.memory is not None:
            from gpu_pmedian.memory import check_budget

            check_budget(resources.memory)
        return command(resources=resources, **options)

    return _resource_options(collect)
