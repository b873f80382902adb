"""pyogrio reads a path as a URI, so that `new!pop.gpkg` becomes `pop.gpkg` and `a;b.gpkg` becomes `a`."""

from __future__ import annotations

import atexit
import re
import shutil
import tempfile
from functools import cache
from pathlib import Path

from gpu_pmedian.base.errors import InputError

_MISREAD = re.compile(r"[!;?\t\r\n]|^//")
_DRIVE = re.compile(r"[a-zA-Z]:\\")  # such a path is passed on as it is


def literal(path: Path) -> str:
    """Return a name under which pyogrio opens, or makes, this very file or folder: if need be, that of a link."""
    path = path.resolve()
    if not _MISREAD.search(str(path)) or _DRIVE.match(str(path)):
        return str(path)
    try:
        folder = Path(tempfile.mkdtemp(dir=_links()))
        if _MISREAD.search(str(folder)):
            raise OSError("the temporary folder has such a name too")
        if not _MISREAD.search(path.name):
            (folder / "folder").symlink_to(path.parent, target_is_directory=True)
            return str(folder / "folder" / path.name)
        beside = [each for each in path.parent.iterdir() if each.name.startswith(path.stem)]  # as a shapefile's parts
        for each in {path, *beside}:
            link = folder / (_MISREAD.sub("_", path.stem) + _MISREAD.sub("_", each.name.removeprefix(path.stem)))
            if each == path or not _MISREAD.search(each.name.removeprefix(path.stem)):
                link.symlink_to(each)
        return str(folder / _MISREAD.sub("_", path.name))
    except OSError as error:
        raise InputError(f"GDAL cannot open {path} ({error}); take any ! or ; out of its name and folder.") from error


@cache
def _links() -> str:
    folder = tempfile.mkdtemp(prefix="gpu-pmedian-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)  # removes links, and never what they lead to
    return folder
