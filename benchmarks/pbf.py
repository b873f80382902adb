"""Times the reading of a large .pbf that is mostly roads: copies of Porto's extract, side by side.

python -m benchmarks.pbf [--megabytes 100] [--python OTHER/bin/python]
"""

from __future__ import annotations

import argparse
import subprocess
import sys
import zlib
from pathlib import Path

import numpy as np

from benchmarks.common import WORK, data_dir, hardware, table
from gpu_pmedian.inputs.roads.osm.blocks import find_blocks
from gpu_pmedian.inputs.roads.osm.protobuf import BYTES, VARINT, Messages

NANODEGREES_APART = 300_000_000
COPIES_IN_A_ROW = 6
GROUPS, DENSE_NODES, WAYS, ID, REFS, LAT_OFFSET, LON_OFFSET = 2, 2, 3, 1, 8, 19, 20

READ = """
import resource, sys, time
from pathlib import Path
from gpu_pmedian.inputs.roads import options, read
given = getattr(options, "ReadOptions", None) or options.RoadOptions  # as version 0.1.0 calls them
read.read_roads(Path(sys.argv[1]), given())  # imports and compiles
wall, cpu = time.perf_counter(), time.process_time()
vertices = len(read.read_roads(Path(sys.argv[2]), given()).shapes.xy)
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(f"{vertices:,} {time.process_time() - cpu:.1f} {time.perf_counter() - wall:.1f} {peak / 1e9:.2f}")
"""


def _varint(value: int) -> bytes:
    return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + _varint(value >> 7)


def _field(number: int, value: bytes, wire: int = BYTES) -> bytes:
    return _varint(number << 3 | wire) + (_varint(len(value)) if wire == BYTES else b"") + value


def _framed(kind: bytes, block: bytes) -> bytes:
    blob = _field(2, _varint(len(block)), VARINT) + _field(3, zlib.compress(block))
    header = _field(1, kind) + _field(3, _varint(len(blob)), VARINT)
    return len(header).to_bytes(4, "big") + header + blob


def _renumbered(message: bytes, paths: list[tuple[int, ...]], copy: int) -> bytes:
    """Put the copy's number into the sixth byte of the first integer in the fields that these paths lead to."""
    if paths == [()]:
        size = next(at for at, byte in enumerate(message, 1) if byte < 128)
        return bytes(byte | 128 for byte in message[:size].ljust(5, b"\0")) + bytes([copy]) + message[size:]
    parts = []
    for _, key, start, end in Messages.of(message).fields.tolist():
        value, inner = message[start:end], [path[1:] for path in paths if path[0] == key >> 3]
        parts.append(_field(key >> 3, _renumbered(value, inner, copy) if inner and value else value, key & 7))
    return b"".join(parts)


def tiled(source: Path, megabytes: int) -> Path:
    """Return a file of at least this size. Deltas carry the first id of a run to all the others."""
    path = WORK / f"porto-{megabytes}.osm.pbf"
    if path.exists():
        return path
    paths = [(GROUPS, DENSE_NODES, ID), (GROUPS, WAYS, ID), (GROUPS, WAYS, REFS)]
    sections: dict[int, list[bytes]] = {DENSE_NODES: [], WAYS: []}
    templates = [
        (section, *(np.frombuffer(_renumbered(block.buffer.tobytes(), paths, copy), np.uint8) for copy in (0, 1)))
        for block in (place.unpack() for place in find_blocks(source))
        for kind, section in sections.items()
        if block.inner(GROUPS).has(kind)
    ]
    copy = 0
    while sum(len(block) for section in sections.values() for block in section) < megabytes * 1e6:
        steps = zip((LAT_OFFSET, LON_OFFSET), divmod(copy, COPIES_IN_A_ROW), strict=True)
        offsets = b"".join(_field(number, _varint(step * NANODEGREES_APART), VARINT) for number, step in steps)
        for section, zero, one in templates:
            section.append(_framed(b"OSMData", (zero + (one - zero) * copy).tobytes() + offsets))
        copy += 1
    header = _framed(b"OSMHeader", _field(4, b"OsmSchema-V0.6") + _field(4, b"DenseNodes"))
    WORK.mkdir(exist_ok=True)
    path.write_bytes(b"".join([header, *sections[DENSE_NODES], *sections[WAYS]]))
    return path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=int, default=100)
    parser.add_argument("--python", default=sys.executable, help="that of another installation")
    args = parser.parse_args()
    folder = data_dir() / "osm"
    path = tiled(folder / "porto_portugal.osm.pbf", args.megabytes)
    command = [args.python, "-P", "-c", READ, folder / "Helsinki.osm.pbf", path]
    row = [f"{path.stat().st_size / 1e6:.0f}", *subprocess.check_output(command, text=True).split()]
    print(hardware(), table(["MB", "Vertices", "CPU seconds", "Seconds", "Peak GB"], [row]), sep="\n\n")


if __name__ == "__main__":
    main()
