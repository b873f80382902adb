"""Small towns with random rules, and every set of sites judged by code that shares nothing with the solver."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

import gpu_pmedian as gp
from tests.goals.oracle import score

GOALS = [
    {},
    {"goal": "coverage", "within": 500},
    {"goal": "coverage", "within": (300, 800)},
    {"goal": "longest"},
    {"goal": "fair", "doubling": 300},
]


@dataclass
class Town:
    """Places lie on a grid of 100 m and prices are tenths, so that many sets of sites are exactly on a limit."""

    people: pd.DataFrame
    plots: pd.DataFrame

    @classmethod
    def of(cls, rng, plots=10, people=24):
        def places(count, letter):
            cells = rng.choice(14 * 14, count, replace=False)
            x, y = cells % 14, cells // 14
            district = np.array(["west", "middle", "east"])[np.r_[0, 1, 2, x[3:] // 5]]
            ids = [f"{letter}{k}" for k in range(count)]
            return pd.DataFrame({"id": ids, "x": 500_000 + 100 * x, "y": 6_600_000 + 100 * y, "district": district})

        homes = places(people, "h").assign(population=np.r_[1, rng.integers(0, 9, people - 1)])
        tenths, room = rng.integers(0, 30, plots), rng.integers(15, 60, plots)
        return cls(homes, places(plots, "c").assign(price=tenths / 10, fee=tenths * 100, room=room))

    @cached_property
    def problem(self):
        return gp.Problem.from_points(self.people, candidates=self.plots, crs="EPSG:32632", districts="district")

    @cached_property
    def costs(self):
        return self._lines(self.people)

    @cached_property
    def apart(self):
        return self._lines(self.plots)

    @property
    def weights(self):
        return self.people["population"].to_numpy(float)

    def _lines(self, places):
        return np.linalg.norm(places[["x", "y"]].to_numpy()[:, None] - self.plots[["x", "y"]].to_numpy(), axis=2)

    def mask(self, ids):
        return self.plots["id"].isin([] if ids is None else list(ids)).to_numpy()

    def tenths(self, question):
        price = question.get("price", "price")
        return np.round(10 * np.array(self.plots[price] if isinstance(price, str) else price)) * ~self.mask(
            question.get("existing")
        )

    def fees(self, question):
        return self.plots["fee"].to_numpy() * ~self.mask(question.get("existing")) * ("opening_cost" in question)

    def rows(self, question):
        """Return the rules as a matrix of whole numbers, with its lower and upper limits, and each row's option."""
        size, existing, pinned = len(self.plots), self.mask(question.get("existing")), self.mask(question.get("pin"))
        p = existing.sum() + question["add"] if "add" in question else question.get("p")
        rows = [
            (np.ones(size), *((1, size) if p in (None, "fewest") else (p, p)), "-p"),
            (existing, existing.sum() - question.get("close", 0), size, "--existing"),
            (pinned, pinned.sum(), size, "--pin"),
        ]
        if question.get("budget", "least") != "least":
            rows.append((self.tenths(question), 0, np.floor(10 * question["budget"] + 1e-9), "--budget"))
        for name in self.plots["district"].unique() if "per_district" in question else ():
            least, most = question["per_district"]
            rows.append((self.plots["district"] == name, least, size if most is None else most, "--per-district"))
        for pair in np.argwhere(np.triu(self.apart < question.get("spacing", 0), 1) & ~np.outer(existing, existing)):
            rows.append((np.isin(np.arange(size), pair), 0, 1, "--spacing"))
        *limits, flags = zip(*rows, strict=True)
        return *(np.array(part, float) for part in limits), np.array(flags)

    def broken(self, question, sets):
        """Mark, for each set of sites, the rows that it breaks."""
        matrix, least, most, _ = self.rows(question)
        return (sets @ matrix.T < least) | (sets @ matrix.T > most)

    def objective(self, question, is_open):
        trips = np.where(is_open, self.costs, np.inf).min(axis=1)
        return score(trips, self.weights, **question) + self.fees(question)[is_open].sum()

    def plans(self, question):
        """Return the objective of every plan that meets the rules and the standard, by its sites' positions."""
        size = len(self.plots)
        sets = (np.arange(1 << size)[:, None] >> np.arange(size) & 1).astype(bool)
        most = (1 - question["share"]) * self.weights.sum() + 1e-9 if "share" in question else np.finfo(float).max
        allowed = sets[~self.broken(question, sets).any(axis=1)]
        values = {tuple(np.flatnonzero(own).tolist()): self.objective(question, own) for own in allowed}
        return {sites: value for sites, value in values.items() if value <= most}

    def size(self, question, sites):
        """Return what `-p fewest` or `--budget least` minimises first."""
        if question.get("budget") == "least":
            return self.tenths(question)[list(sites)].sum() / 10
        return len(sites) if question.get("p") == "fewest" else 0

    def positions(self, ids):
        return tuple(np.flatnonzero(self.mask(ids)).tolist())


def ask(rng, town, goal, size):
    """Return a question. Most of its limits are met exactly by one random set of sites, and a few are stricter."""
    plots, count = town.plots, int(rng.integers(2, 7))
    plan, question = rng.permutation(len(plots))[:count], dict(goal)

    def often(chance):
        return rng.random() < chance

    today = plan[: rng.integers(1, min(count, 4)) * often(0.45)]
    if len(today):
        question |= {"existing": plots["id"][today].tolist()} | (
            {"close": int(rng.integers(1, 3))} if often(0.4) else {}
        )
    if often(0.3):
        question["pin"] = [plots["id"][plan[-1]]]
    if size in ("budget", "least") or often(0.4):
        spent = town.tenths(question)[plan].sum() - rng.integers(0, 20) * often(0.2)
        question |= {"budget": "least" if size == "least" else max(spent, 0) / 10, "price": "price"}
    if often(0.5):
        held = plots["district"][plan].value_counts().reindex(plots["district"].unique(), fill_value=0)
        least = int(held.min()) + often(0.3)
        question["per_district"] = least, max(least, int(held.max()) - often(0.2)) if often(0.6) else None
    if often(0.5):
        lines = town.apart[np.ix_(plan[len(today) :], plan)]
        question["spacing"] = float(lines[lines > 0].min()) + 200 * often(0.25)
    trips = town.costs[:, plan].min(axis=1)[town.weights > 0]
    is_least = size in ("fewest", "least")
    if is_least and goal.get("goal") == "coverage" and often(0.7):
        left_out = town.objective(question, np.isin(np.arange(len(plots)), plan))
        question["share"] = min(1, max(0.1, 1 - left_out / town.weights.sum()) + 0.1 * often(0.2))
    if often(0.3) or (is_least and "share" not in question):
        question["max_cost"] = float(trips.max()) * (0.8 if often(0.2) else 1)
    if not is_least and "doubling" not in goal and goal.get("goal") != "longest" and often(0.2):
        question["opening_cost"] = "fee"
    if size == "p" or (size == "least" and often(0.2)):
        question |= {"add": count - len(today)} if often(0.4) else {"p": count}
    return question | ({"p": "fewest"} if size == "fewest" else {})
