"""Finished cells on disk: a small JSON file each, named by a fingerprint of all that its result depends on."""

from __future__ import annotations

import hashlib
import json
import logging
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from gpu_pmedian.options.questions import DEFAULT_GOAL, GOALS
from gpu_pmedian.outputs.files import atomic_file
from gpu_pmedian.studies.cells import Result
from gpu_pmedian.studies.fingerprint import fingerprints
from gpu_pmedian.studies.plan import Cell, Plan

FORMAT_VERSION = 2
FOLDER = "cells"

_ROAD_RULES = (
    " Version 0.1.0 saved them, and they are kept. Its rules for roads differed: how homes snap, where sites may stand,"
    " which islands are kept, what tags mean and how minutes are estimated. The first three are as they were with"
    " --snap node --sites-where all --islands none."
)

log = logging.getLogger("gpu_pmedian")


class Checkpoint:
    """Cells of other inputs or settings have other names, so they are neither used nor lost."""

    def __init__(self, out: Path, plan: Plan) -> None:
        self._folder, self._plan, self._inputs = out / FOLDER, plan, fingerprints(plan)

    def load(self) -> dict[Cell, Result]:
        """Return the saved cells of this study. Failed ones are left out: they get another try."""
        names = {path.name for path in self._folder.glob("*.json")}
        stems = {name.rpartition("-")[0] for name in names}
        results, outdated = {}, list[str]()
        for cell in self._plan.cells:
            saved = next((version for version in (FORMAT_VERSION, 1) if self._path(cell, version).name in names), None)
            if saved is None:
                outdated += stems & {self._path(cell).name.rpartition("-")[0]}
            elif (result := self._read(cell, saved)) is not None and result.status != "failed":
                results[cell] = result
        if outdated:
            log.warning(
                f"The input or a setting has changed: {len(outdated):,} cells saved in {self._folder} are run again."
                + _ROAD_RULES * (self._plan.data.roads is not None and self._of_first_format(outdated))
            )
        if results:
            log.info(f"Resuming: {len(results):,} of {len(self._plan.cells):,} cells are in {self._folder} already.")
        return results

    def save(self, result: Result) -> None:
        fields = {name: value for name, value in vars(result).items() if name != "cell"}
        if result.mean_cost is None:
            del fields["mean_cost"]
        record = {"format_version": FORMAT_VERSION, "asked": self._asked(result.cell), "result": fields}
        with atomic_file(self._path(result.cell), self._plan.data.files) as path:
            path.write_text(_text({**record, "checksum": _digest(record)}), encoding="utf-8")

    def _of_first_format(self, stems: list[str]) -> bool:
        """Whether all that is saved for one of these cells is of the first format."""

        def version(path: Path) -> Any:
            with suppress(OSError, ValueError, KeyError, TypeError):
                return json.loads(path.read_text(encoding="utf-8"))["format_version"]

        return any({version(path) for path in self._folder.glob(f"{stem}-*.json")} == {1} for stem in stems)

    def _read(self, cell: Cell, version: int) -> Result | None:
        path = self._path(cell, version)
        try:
            record = json.loads(path.read_text(encoding="utf-8"))
            whole = record.pop("checksum") == _digest(record)
            if whole and record["format_version"] == version and record["asked"] == self._asked(cell, version):
                return Result(cell, **{**record["result"], "sites": tuple(record["result"]["sites"])})
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            pass
        log.warning(f"{path} is damaged or of another format, so that cell is run again.")
        return None

    def _asked(self, cell: Cell, version: int = FORMAT_VERSION) -> dict[str, Any]:
        wishes = self._plan.wishes
        options = {**wishes.solving, "max_cost": wishes.max_cost, **wishes.settings[cell.method]}
        if (goal := wishes.options.goal) != DEFAULT_GOAL:  # the first release had no other, and named none
            named = filter(None, ("within", "doubling", GOALS[goal].option))  # released cells always name the first two
            options.update({name: getattr(wishes.options, name) for name in named}, goal=goal)
        if wishes.options.close:
            options["close"] = wishes.options.close
        if self._plan.opening is not None:
            options["opening_cost"] = hashlib.sha256(self._plan.opening.astype("<f8").tobytes()).hexdigest()
        options.update(self._inputs.rules)
        plain = {name: _plain(value) for name, value in options.items()}
        asked = {**cell._asdict(), "input": self._inputs.current[cell.level], "options": plain}
        if version == 1:  # it named the release, of which there was one
            asked.update(input=self._inputs.first_format[cell.level], version="0.1.0")
        return asked

    def _path(self, cell: Cell, version: int = FORMAT_VERSION) -> Path:
        digest = _digest(self._asked(cell, version))[:16]
        return self._folder / f"level{cell.level}-p{cell.p}-{cell.method}-{digest}.json"


def _plain(value: Any) -> str:
    """Write 300, 300.0 and NumPy's 300 alike, and infinity in a way that JSON allows."""
    return repr(value.item() if isinstance(value, np.generic) else value).removesuffix(".0")


def _text(record: dict[str, Any]) -> str:
    return json.dumps(record, sort_keys=True)


def _digest(record: dict[str, Any]) -> str:
    return hashlib.sha256(_text(record).encode()).hexdigest()
