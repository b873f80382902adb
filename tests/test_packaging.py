"""A wheel must hold everything that a checkout holds."""

import tomllib
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import gpu_pmedian

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
SETUP = PROJECT["tool"]["setuptools"]
SOURCES = [
    (".".join([package, *path.parent.relative_to(ROOT / folder).parts]), path)
    for package, folder in SETUP["package-dir"].items()
    for path in (ROOT / folder).rglob("[!.]*")
    if path.is_file() and "__pycache__" not in path.parts
]


def test_every_folder_is_a_package():
    assert {path.parent for _, path in SOURCES} == {path.parent for _, path in SOURCES if path.name == "__init__.py"}


def test_every_data_file_is_listed():
    patterns = ["*.py", *SETUP["package-data"]["*"]]
    assert [path for _, path in SOURCES if not any(map(path.match, patterns))] == []


def test_the_version_is_stated_alike():
    assert gpu_pmedian.__version__ == PROJECT["project"]["version"]


def test_every_dependency_is_pinned_within_its_range():
    lines = [line for line in (ROOT / "constraints.txt").read_text().splitlines() if not line.startswith("#")]
    pins = {canonicalize_name(pin.name): str(pin.specifier).removeprefix("==") for pin in map(Requirement, lines)}
    for needed in map(Requirement, PROJECT["project"]["dependencies"]):
        assert pins[canonicalize_name(needed.name)] in needed.specifier
