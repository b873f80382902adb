"""One way in for every kind of INPUT. Each kind's readers are imported only for it, which keeps start-up short."""

from __future__ import annotations

from dataclasses import replace

from gpu_pmedian.assemble.areas.load import with_places
from gpu_pmedian.assemble.reading import noted
from gpu_pmedian.base.model import ProblemData
from gpu_pmedian.options.inputs import Input, MatrixInput, OrlibInput, PointInput, RoadInput
from gpu_pmedian.options.resources import Resources


def load(given: Input, resources: Resources | None = None) -> ProblemData:
    """Read the input and return its problem, with the notes on how it was read. Roads keep to the `resources`."""
    with noted() as notes:
        data = _load(given, resources)
    return replace(data, reading=tuple(dict.fromkeys([*notes, *data.reading])))


def _load(given: Input, resources: Resources | None) -> ProblemData:
    if isinstance(given, RoadInput):
        from gpu_pmedian.assemble.roads.load import load_roads

        return load_roads(given, resources=resources)
    if isinstance(given, PointInput):
        from gpu_pmedian.assemble.points import load_points

        return with_places(load_points(given), given)
    if isinstance(given, MatrixInput):
        from gpu_pmedian.assemble.matrix import load_matrix

        return with_places(load_matrix(given), given)
    from gpu_pmedian.assemble.instances import load_orlib, load_tsplib

    if isinstance(given, OrlibInput):
        return load_orlib(given.path, given.instance)
    return with_places(load_tsplib(given.path), given)
