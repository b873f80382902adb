"""The files that a reader may open beside the one that is named, told without reading any."""

from __future__ import annotations

from pathlib import Path

_SELF_CONTAINED = (".pbf", ".osm", ".graphml", ".parquet")
_NO_SIDE_FILES = (
    *_SELF_CONTAINED,
    *(".gpkg", ".sqlite", ".geojson", ".fgb", ".csv", ".tsv", ".xlsx", ".tif", ".tiff", ".zip", ".gz", ".bz2"),
    *(".npy", ".html", ".pdf", ".log", ".qgz", ".qml", ".lock"),
    "-shm",  # SQLite's readers write to it
)
_GMNS_FILES = ("node", "config", "geometry")


def files_of(path: Path) -> list[Path]:
    """Return a folder's files, or a file and all that may belong to it: rather too many than too few."""
    if path.is_dir():
        if not (path / "link.csv").is_file():
            return sorted(file for file in path.iterdir() if file.is_file())
        path = path / "link.csv"
    if not path.is_file():
        return []
    if path.name.casefold().endswith(_SELF_CONTAINED):
        return [path]
    # GDAL looks beside the file that a link leads to.
    return [path, *_beside(path), *(_beside(path.resolve()) if path.is_symlink() else ())]


def _beside(path: Path) -> list[Path]:
    own = path.name.casefold()
    starts = (f"{path.stem.casefold()}.", f"{own}-")
    is_table = any(suffix in own for suffix in (".csv", ".tsv", ".txt", ".xlsx"))
    gmns = {name for word in _GMNS_FILES * is_table for name in (own.replace("link", word), f"{word}.csv")}
    found = []
    for file in path.parent.iterdir():
        name = file.name.casefold()
        belongs = name in gmns or (name.startswith(starts) and not name.endswith(_NO_SIDE_FILES))
        # SQLite leaves an empty log behind a mere reading.
        if belongs and file != path and file.is_file() and (file.stat().st_size or not name.endswith("-wal")):
            found.append(file)
    return sorted(found)
