import shutil
from pathlib import Path

import gpu_pmedian as gp

RELEASE = Path(__file__).parents[1] / "released" / "0.1.0"


def test_released_cells_whose_costs_differ_are_kept_and_the_road_rules_are_named(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("gpu_pmedian.studies.files.save", lambda *_: None)
    out = shutil.copytree(RELEASE / "study", tmp_path / "study")
    saved = set((out / "cells").iterdir())
    for condition, named in (("road_class <= 5", True), ("road_class <= 4", False)):
        caplog.clear()
        files = RELEASE / "roads.parquet", RELEASE / "demand.csv"
        gp.study(*files, p=2, levels="5", methods="greedy", sites_where=f"{condition} AND road_class > 2", out=out)
        assert "1 cells" in caplog.text and ("rules for roads" in caplog.text) == named
    assert saved < set((out / "cells").iterdir())
