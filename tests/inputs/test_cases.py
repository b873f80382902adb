"""The files in cases/ give their known values."""

import shlex
import tomllib
from pathlib import Path

import pytest

import gpu_pmedian as gp

FOLDER = Path(__file__).parent / "cases"
CASES = tomllib.loads((FOLDER / "cases.toml").read_text(encoding="utf-8"))["files"]


def solved(case):
    words = [word for word in shlex.split(case["run"])[1:] if word != "--straight-line"]
    given = {flag.lstrip("-").replace("-", "_"): value for flag, value in zip(words[::2], words[1::2], strict=True)}
    given |= {name: FOLDER / case["in"] / given[name] for name in ("matrix", "demand") if name in given}
    if ".tif" in case["run"]:
        pytest.importorskip("rasterio")
    if "native_feet" in case["run"]:
        pytest.importorskip("pyarrow", "21")
    p = int(given.pop("p"))
    make = gp.Problem.from_matrix if "matrix" in given else gp.Problem.from_points
    return gp.solve(make(given.pop("matrix", None) or given.pop("demand"), **given), p, backend="cpu")


@pytest.mark.parametrize("case", CASES, ids=lambda case: next(word for word in case["run"].split() if "." in word))
def test_a_file_gives_its_value_or_names_its_fault(case):
    if "refusal" in case:
        with pytest.raises(gp.InputError, match=case["refusal"]):
            solved(case)
        return
    solution = solved(case)
    assert solution.status == "optimal"
    if "warning" in case:
        assert case["warning"] in " ".join(solution.warnings)
    for key in {"objective", "mean_cost"} & case.keys():
        assert getattr(solution, key) == pytest.approx(case[key], rel=case.get("tolerance", 1e-6))
