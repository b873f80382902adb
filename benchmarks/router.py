"""Trips on four OpenStreetMap extracts, against those of OSRM's stock profiles.

python -m benchmarks.router [--worst N]
"""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import data_dir, table
from gpu_pmedian.assemble.roads.load import load_roads
from gpu_pmedian.base.arrays import LANES, Floats, block_count
from gpu_pmedian.options.inputs import RoadInput

MEASURES = (("drive", "metres"), ("drive", "minutes"), ("walk", "metres"), ("bike", "minutes"))


def our_costs(roads: Path, trips: pd.DataFrame, mode: str, unit: str) -> Floats:
    """Return the cost of each trip under the default options."""
    homes, sites = (
        pd.DataFrame({"lon": trips[f"{end}_lon"], "lat": trips[f"{end}_lat"], "weight": 1}).reset_index(drop=True)
        for end in ("from", "to")
    )
    cost = "time" if unit == "minutes" else "length"
    data = load_roads(RoadInput(roads, homes, candidates=sites, crs="EPSG:4326", mode=mode, cost=cost))
    tiles = np.empty((block_count(data.source.shape[0]), len(sites), LANES), data.source.dtype)
    data.source.fill(0, tiles, np.empty(tiles.shape[:2], tiles.dtype))
    return tiles[data.rows // LANES, np.arange(len(sites)), data.rows % LANES].astype(np.float64)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--worst", type=int, default=0, help="list the N trips of each row that differ most")
    worst = parser.parse_args().worst
    every_trip, rows = pd.read_csv(data_dir() / "router/trips.csv"), []
    for mode, unit in MEASURES:
        for roads, trips in every_trip[every_trip["mode"] == mode].groupby("roads"):
            ours = our_costs(data_dir() / str(roads), trips, mode, unit)
            signed = ours / trips[unit].to_numpy() - 1
            median, most = np.quantile(abs(signed), [0.5, 0.9])
            name = Path(str(roads)).name.partition(".")[0]
            rows.append([f"{mode}, {unit}", name, f"{np.median(signed):+.1%}", f"{median:.1%}", f"{most:.1%}"])
            if worst:
                print(trips.assign(ours=ours).iloc[np.argsort(-abs(signed))[:worst]].to_string(), end="\n\n")
    print(table(["Trips", "Extract", "Median, signed", "Median difference", "Nine in ten within"], rows))


if __name__ == "__main__":
    main()
