"""The folder of result files."""

from __future__ import annotations

import json
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gpu_pmedian.base.model import Outcome, ProblemData
from gpu_pmedian.outputs.files import atomic_files
from gpu_pmedian.outputs.record.places import district_columns
from gpu_pmedian.outputs.record.plans import curve_columns
from gpu_pmedian.outputs.record.tables import allocation_columns, record, site_columns
from gpu_pmedian.outputs.text import write_csv
from gpu_pmedian.solving.guard import Guard

MAPS = ("solution.gpkg", "map.png", "report.html")
NAMES = ("result.json", "sites.csv", "allocation.csv", *MAPS)
OPTIONAL = {"districts": district_columns, "curve": curve_columns}
"""The tables that only some results have. Each is named after its key in the record."""

WITHOUT_MARGINS = "The work on loss and leeway was cut short, so the files have neither."
WITHOUT_MAPS = f"The maps could not be made, so there is no {', '.join(MAPS[:-1])} or {MAPS[-1]}."


def with_margins_if_possible(outcome: Outcome, guard: Guard) -> Outcome:
    """Add loss and leeway. If that is interrupted or fails, the plan is still worth saving, with a warning."""

    def add() -> Outcome:
        from gpu_pmedian.defending.margins import with_margins

        return with_margins(outcome)

    return guard.mark(guard.attempt(add) or replace(outcome, warnings=(*outcome.warnings, WITHOUT_MARGINS)))


def names_in(
    directory: Path, data: ProblemData, inputs: Iterable[Path] = (), has_curve: bool = False
) -> tuple[str, ...]:
    """Return the files that a result for this problem writes or removes there.

    Users have files called districts.csv or curve.csv too, so one is removed only if the folder's result wrote it.
    """
    read, written = [*data.files, *inputs], _optional(data, has_curve)
    stale = [key for key in OPTIONAL if key not in written and _is_stale(directory, key, read)]
    return (*NAMES, *(f"{key}.csv" for key in (*written, *stale)))


def _optional(data: ProblemData, has_curve: bool) -> list[str]:
    return ["districts"] * (data.districts is not None) + ["curve"] * has_curve


def _is_stale(directory: Path, key: str, read: list[Path]) -> bool:
    table = directory / f"{key}.csv"
    try:
        is_ours = table.is_file() and key in json.loads((directory / NAMES[0]).read_bytes())
    except (OSError, ValueError, TypeError):
        return False
    return is_ours and not any(path.exists() and table.samefile(path) for path in read)


def save(
    outcome: Outcome, directory: Path, guard: Guard, command: str | None = None, inputs: Iterable[Path] = ()
) -> tuple[Outcome, list[str]]:
    """Replace the folder's result. Return the outcome as it was recorded, and the names of the files.

    If a file cannot be written, none is. If only drawing fails, the record and the tables are written, and say so.
    `command` reproduces the result.
    """
    inputs = [*outcome.data.files, *inputs]
    names = names_in(directory, outcome.data, inputs, outcome.curve is not None)
    with atomic_files(directory, inputs, names) as folder:
        if has_coordinates(outcome) and not guard.complete(lambda: _save_maps(outcome, folder, command)):
            if isinstance(guard.stop, OSError):
                raise guard.stop
            for name in MAPS:
                (folder / name).unlink(missing_ok=True)
            outcome = guard.mark(replace(outcome, warnings=(*outcome.warnings, WITHOUT_MAPS)))
        (folder / "result.json").write_text(to_json(record(outcome)) + "\n", encoding="utf-8")
        write_csv(site_columns(outcome), folder / "sites.csv")
        write_csv(allocation_columns(outcome), folder / "allocation.csv")
        for key in _optional(outcome.data, outcome.curve is not None):
            write_csv(OPTIONAL[key](outcome), folder / f"{key}.csv")
        return outcome, [name for name in names if (folder / name).exists()]


def to_json(result: dict[str, Any]) -> str:
    """Strict JSON, in ASCII so that no console's encoding can spoil it."""
    return json.dumps(result, indent=2, allow_nan=False)


def has_coordinates(outcome: Outcome) -> bool:
    """Whether there is anything to draw."""
    demand, candidates = outcome.data.demand.xy, outcome.data.candidates.xy
    known = [demand, None if candidates is None else candidates[outcome.best.sites]]
    return any(xy is not None and np.isfinite(xy).all(axis=1).any() for xy in known)


def _save_maps(outcome: Outcome, folder: Path, command: str | None) -> bool:
    from gpu_pmedian.outputs.maps.geopackage import write_geopackage
    from gpu_pmedian.outputs.maps.map import write_map
    from gpu_pmedian.outputs.maps.scene import make_scene
    from gpu_pmedian.outputs.report.document import write_report

    scene, result = make_scene(outcome), record(outcome)
    (folder / "solution.gpkg").unlink(missing_ok=True)  # an interrupted try may have left some of its layers
    write_geopackage(outcome, scene, folder / "solution.gpkg")
    write_map(scene, result, folder / "map.png")
    write_report(outcome, scene, result, command, folder / "report.html")
    return True
