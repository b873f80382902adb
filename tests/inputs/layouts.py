"""One random problem, written as many tools and authors would write it."""

from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
import pandas as pd

TOWNS = ["Alder", "Birch", "Cedar", "Dale", "Elm", "Fir", "Glen", "Holt", "Ivy", "Juniper", "Kirk", "Larch", "Moor"]
SITES = ["Harbour", "Market", "Station", "Mill", "Church", "School", "Bridge", "Park"]
PEOPLE = ["population", "pop_2020", "Einwohner", "TOT_P", "habitantes", "befolkning", "Liczba mieszkańców", "人口"]
ENDS = [
    ("origin", "site", "cost"),
    ("from_id", "to_id", "travel_time_p50"),
    ("InputID", "TargetID", "Distance"),
    ("IN_FID", "NEAR_FID", "NEAR_DIST"),
    ("OriginID", "DestinationID", "Total_Minutes"),
    ("Var1", "Var2", "value"),
    ("von", "nach", "Fahrzeit"),
    ("origen", "destino", "tiempo de viaje"),
    ("fra", "til", "reisetid"),
    ("Origine", "Destination", "Durée"),
]


def best(costs, weights):
    """The optimum for two sites, by enumeration."""
    costs = np.nan_to_num(np.asarray(costs, float), nan=1e30, posinf=1e30)
    sets = combinations(range(costs.shape[1]), min(2, costs.shape[1]))
    return min(float(weights @ costs[:, sites].min(axis=1)) for sites in sets)


@dataclass
class Written:
    """A problem as tables."""

    matrix: pd.DataFrame
    demand: pd.DataFrame | None
    objective: float
    meaningless: list = field(default_factory=list)  # the columns whose names may be replaced


def written(rng):
    rows, count = int(rng.choice([6, 7, 9, 13, 40])), int(rng.integers(3, 9))
    homes, sites = rng.random((rows, 2)), rng.random((count, 2))
    in_metres = rng.random() < 0.3
    costs = (1 + np.linalg.norm(homes[:, None] - sites, axis=2) * (9000 if in_metres else 45)).round(
        rng.choice([0, 1, 2])
    )
    weights = np.round(rng.lognormal(6.5, 0.7, rows)) + 40
    labels = [
        [f"{TOWNS[row % len(TOWNS)]}{' End' * (row // len(TOWNS))}" for row in range(rows)],
        np.arange(1, rows + 1),
        170310001 + 3 * np.arange(rows),
        [f"{row + 7:04d}" for row in range(rows)],
    ][rng.integers(4)]
    people = pd.DataFrame({"id": labels, rng.choice(PEOPLE): weights.astype(int)})
    places = people.assign(lon=(10 + homes[:, 0] / 4).round(5), lat=(59 + homes[:, 1] / 8).round(5))
    apart = rng.random() < 0.5
    table = (_wide if rng.random() < 0.5 else _long)(rng, costs, places, apart)
    # In metres, the people of a wide table would be just another candidate.
    kept = {people.columns[1], "lon", "lat"} if in_metres and len(table) == rows else set()
    free = [name for name in table.columns if name not in kept]
    return Written(table, people.sample(frac=1, random_state=1) if apart else None, best(costs, weights), free)


def _some(rng, columns, chance):
    return {name: values for name, values in columns.items() if rng.random() < chance}


def _wide(rng, costs, places, apart):
    names = [SITES, [f"Site {site + 1}" for site in range(8)], [str(501 + site) for site in range(8)]][rng.integers(3)]
    helpers = {
        rng.choice(["Min", "Nearest", "Minimum"]): costs.min(axis=1),
        rng.choice(["Average", "Mittelwert", "mean"]): costs.mean(axis=1).round(2),
        rng.choice(["Grand Total", "Summe", "All"]): costs.sum(axis=1).round(2),
        "Max": costs.max(axis=1),
    }
    columns = dict(zip(names, costs.T, strict=False)) | _some(rng, helpers, 0.25)
    columns |= {name: places[name] for name in ("lat", "lon")} if rng.random() < 0.3 else {}
    columns |= {} if apart else {places.columns[1]: places.iloc[:, 1]}
    order = rng.permutation(list(columns)) if rng.random() < 0.3 else list(columns)
    return pd.DataFrame({rng.choice(["id", "zone", "name"]): places["id"], **{name: columns[name] for name in order}})


def _long(rng, costs, places, apart):
    (origin, site, cost), count = ENDS[rng.integers(len(ENDS))], costs.shape[1]
    sites = np.array([SITES, 1 + np.arange(8), 5001 + 7 * np.arange(8)][rng.integers(3)])
    row, column = np.divmod(np.arange(costs.size), count)
    ranks = costs.argsort(axis=1, kind="stable").argsort(axis=1) + 1
    table = pd.DataFrame({origin: places["id"].to_numpy()[row], site: sites[column], cost: costs.ravel()})
    helpers = {
        "Name": [f"{places['id'][at]} - {SITES[to]}" for at, to in zip(row, column, strict=True)],
        "DestinationRank": ranks.ravel(),
        "Shape_Length": rng.random(costs.size).round(4) * 9000,
        "origin_lon": places["lon"].to_numpy()[row],
        "dest_x": (597_000 + 913.5 * rng.random(count)).round(1)[column],
        "mode": "car",
        "year": 2024,
    }
    table = table.assign(
        **_some(rng, helpers, 0.25), **({} if apart else {places.columns[1]: places.iloc[row, 1].to_numpy()})
    )
    order = [
        np.arange(costs.size),
        np.argsort(column, kind="stable"),
        np.lexsort((ranks.ravel(), row)),
        rng.permutation(costs.size),
    ]
    table = table.iloc[order[rng.integers(4)]]
    table = table[rng.permutation(table.columns)] if rng.random() < 0.3 else table
    if rng.random() < 0.3:
        table.insert(0, "OBJECTID", 1 + np.arange(costs.size))
    return table


def with_nonsense(rng, problem):
    """The matrix with all of its headers, or some, saying nothing."""
    chance, numbered = rng.choice([1, 1, 0.5]), rng.random() < 0.3
    words = ("".join(rng.choice(list("bcfgkqvwxz"), 5)) for _ in problem.matrix.columns)
    names = [f"c{at}" if numbered else word for at, word in enumerate(words)]
    pairs = zip(problem.matrix.columns, names, strict=True)
    return problem.matrix.rename(
        columns={old: new for old, new in pairs if old in problem.meaningless and rng.random() < chance}
    )
