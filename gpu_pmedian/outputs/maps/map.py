"""The map: catchments, roads, districts and areas, people and sites, with a scale bar and a legend."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path as Outline
from matplotlib.patheffects import withStroke

from gpu_pmedian.base.arrays import Bools, Floats
from gpu_pmedian.outputs.maps.markers import spread
from gpu_pmedian.outputs.maps.outlines import STYLES
from gpu_pmedian.outputs.maps.scene import (
    EXISTING_COLOUR,
    FIRST_STEPS,
    LEEWAY_COLOUR,
    LEFT_OUT_COLOUR,
    NEW_COLOUR,
    PEOPLE_COLOUR,
    ROAD_COLOURS,
    TINTS,
    Scene,
)
from gpu_pmedian.outputs.record.plans import site_numbers
from gpu_pmedian.outputs.text import number, plot_label
from gpu_pmedian.outputs.words import wording

NUMBERED_SITES = 99
"""Up to this many sites carry their number in the table of sites."""

_INK = "#1c2733"
_ROAD_WIDTHS = (0.9, 0.5, 0.25)  # points, by tier
_INCHES, _ABOVE, _BELOW, _BESIDE = 9.0, 0.75, 0.45, 0.2
_DOT_SIZES, _LEAST_DOT = 16, 0.7  # a dot that would be smaller, in points, is made fainter instead
_LETTER_WIDTH = 0.6  # of bold type, in ems, on average
_VERTICES_AT_ONCE = 20_000  # Agg's memory grows with the length of a path


def write_map(scene: Scene, result: wording.Record, path: Path) -> None:
    """Write a PNG, without touching pyplot's state or needing a screen."""
    figure = Figure(dpi=200, facecolor="white")
    canvas = FigureCanvasAgg(figure)
    plot(scene, result, _page(figure, scene))
    canvas.print_png(path, pil_kwargs={"compress_level": 2})


def plot(scene: Scene, result: wording.Record, ax: Axes | None) -> Axes:
    """Draw on these axes, or on a new pyplot figure."""
    if ax is None:
        from matplotlib import pyplot

        ax = _page(pyplot.figure(), scene)
    ax.set(xlim=scene.box[:, 0], ylim=scene.box[:, 1], xticks=[], yticks=[], facecolor="#fbfbfa", aspect="equal")
    ax.spines[:].set_color("#c5cbd2")
    points = max(np.multiply(ax.get_position().size, ax.figure.bbox.size)) * 72 / ax.figure.dpi  # along the longer side
    layers = [_catchments(ax, scene), _roads(ax, scene), _outlines(ax, scene), _people(ax, scene, points)]
    layers += [_leeway(ax, scene), _sites(ax, scene, result, points)]
    ax.legend(
        handles=[entry for layer in reversed(layers) for entry in layer],
        loc="upper center", bbox_to_anchor=(0.5, 0), frameon=False, fontsize=8, labelcolor=_INK,
        ncols=4 if scene.left_out.any() or len(scene.closed) or len(scene.leeway.xy) or scene.outlines.drawn else 6,
        handlelength=1.3, handletextpad=0.4, columnspacing=1.1,
    )  # fmt: skip
    _scale_bar(ax, scene)
    title, width = plot_label(wording.title(result), 140), ax.get_position().width * ax.figure.bbox.width
    size = min(13, width * 72 / ax.figure.dpi / (_LETTER_WIDTH * len(title)))
    ax.set_title(title, loc="left", pad=23, size=size, weight="bold", color=_INK)
    subtitle = plot_label(wording.subtitle(result), 100)
    ax.annotate(subtitle, (0, 1), (0, 8), "axes fraction", "offset points", size=10, color="#4c5865")
    return ax


def _page(figure: Figure, scene: Scene) -> Axes:
    """Size the figure to the map, with space for the title and the legend."""
    extent = scene.box[1] - scene.box[0]
    inches = extent / extent.max() * _INCHES
    width, height = inches[0] + 2 * _BESIDE, inches[1] + _ABOVE + _BELOW
    figure.set_size_inches(width, height)
    return figure.add_axes((_BESIDE / width, _BELOW / height, inches[0] / width, inches[1] / height))


def _outline(xy: Floats, first: Bools) -> Outline:
    return Outline(xy, np.where(first, Outline.MOVETO, Outline.LINETO))


def _catchments(ax: Axes, scene: Scene) -> list[Artist]:
    xy, first, site = scene.rings()
    for tint in np.unique(scene.tint[site]):
        mine = scene.tint[site] == tint
        ax.add_artist(PathPatch(_outline(xy[mine], first[mine]), fc=TINTS[tint], ec="white", lw=0.8, zorder=1))
    return [Patch(fc=TINTS[0], ec="#aeb4bb", lw=0.5, label="Catchment")] if len(xy) else []


def _roads(ax: Axes, scene: Scene) -> list[Artist]:
    if scene.roads is None:
        return []
    for tier, (colour, width) in reversed(list(enumerate(zip(ROAD_COLOURS, _ROAD_WIDTHS, strict=True)))):
        strokes = scene.roads.take(scene.roads.tier == tier)
        for at in range(0, len(strokes.xy), _VERTICES_AT_ONCE):
            part = slice(at, at + _VERTICES_AT_ONCE + 1)
            outline = _outline(strokes.xy[part], np.r_[True, strokes.first[part][1:]])
            ax.add_artist(PathPatch(outline, fill=False, ec=colour, lw=width, zorder=2, snap=False, joinstyle="bevel"))
    return [Line2D([], [], color=ROAD_COLOURS[0], lw=1, label="Roads")]


def _outlines(ax: Axes, scene: Scene) -> list[Artist]:
    entries: list[Artist] = []
    for own in scene.outlines.drawn:
        colour, dashes = own.style.colour, (0, (4, 2)) if own.style.dashed else "-"
        style: dict[str, Any] = {"fc": (colour, own.style.opacity), "ec": colour, "ls": dashes}
        if own.style.hatched:
            style |= {"hatch": "////", "ec": (colour, 0.55)}
        layer = 3.6 if own.style.hatched or own.style.dashed else 2.5  # a town's dots would hide a limit on its sites
        with rc_context({"hatch.linewidth": 0.4}):
            ax.add_artist(PathPatch(_outline(own.xy, own.first), lw=0.8 * own.width, zorder=layer, **style))
            entries.append(Patch(label=own.style.label, lw=0.8, **style))
    halo = [withStroke(linewidth=2, foreground="white")]
    for name, (x, y) in scene.outlines.names.items():
        ax.text(
            x, y, plot_label(name, 24), size=7, style="italic", color=STYLES["districts"].colour,
            ha="center", va="center", path_effects=halo, zorder=3.8, clip_on=True,
        )  # fmt: skip
    return entries


def _people(ax: Axes, scene: Scene, points: float) -> list[Artist]:
    """A dot's area follows its weight. Dots of one size are stamped, which is much quicker than a scatter."""
    full, diameter = scene.full_weight(), 2 * scene.dot_radius() * points
    if not diameter:
        return []
    style: dict[str, Any] = {"ls": "", "marker": "o", "mew": 0, "color": PEOPLE_COLOUR, "alpha": 0.6, "zorder": 3}
    left_out = style | {"color": LEFT_OUT_COLOUR, "alpha": 0.9, "zorder": 3.5}
    size = np.ceil(np.sqrt(np.minimum(scene.weights / full, 4)) * _DOT_SIZES)
    for step in np.unique(size[size > 0]):
        xy, across = scene.demand[(size == step) & ~scene.left_out], diameter * step / _DOT_SIZES
        alpha = style["alpha"] * np.clip(across / _LEAST_DOT, 0.15, 1)
        ax.add_artist(Line2D(*xy.T, ms=max(_LEAST_DOT, across), snap=False, **style | {"alpha": alpha}))
        if len(xy := scene.demand[(size == step) & scene.left_out]):
            ax.add_artist(Line2D(*xy.T, ms=max(1.5 * _LEAST_DOT, across), snap=False, **left_out))
    shown = [full] if len(np.unique(size[size > 0])) == 1 else [_round_down(full), _round_down(full) / 10]
    keys = [Line2D([], [], ms=diameter * math.sqrt(w / full), label=f"Demand of {number(w)}", **style) for w in shown]
    return [*keys, *([Line2D([], [], ms=5, label=scene.left_out_name, **left_out)] if scene.left_out.any() else [])]


def _leeway(ax: Axes, scene: Scene) -> list[Artist]:
    xy = scene.leeway.xy
    if not len(xy):
        return []
    size = float(np.clip(100 / math.sqrt(len(xy)), 1.2, 3.5))
    style: dict[str, Any] = {"ls": "", "marker": "D", "mfc": "white", "mec": LEEWAY_COLOUR}
    ax.add_artist(Line2D(*xy.T, ms=size, mew=size / 4, zorder=3.7, **style))
    return [Line2D([], [], ms=4, label="Nearly as good", **style)]


def _sites(ax: Axes, scene: Scene, result: wording.Record, points: float) -> list[Artist]:
    known, numbers = np.isfinite(scene.sites).all(axis=1), np.array(site_numbers(result))
    is_few, size = len(numbers) <= NUMBERED_SITES, 13 if len(numbers) <= 25 else 10
    numbered = known & (is_few | (numbers <= min(FIRST_STEPS, len(result.get("build_order", ())))))
    small = size if is_few else max(2.0, 80 / math.sqrt(len(numbers)))
    entries: list[Artist] = []
    marks, point = scene.sites.copy(), (scene.box[1] - scene.box[0]).max() / points
    if numbered.any():
        marks[numbered] = spread(marks[numbered], 1.3 * size * point)
        for site in np.flatnonzero(np.hypot(*(marks - scene.sites).T) > 0.4 * size * point):
            leader = np.column_stack([scene.sites[site], marks[site]])
            ax.add_artist(Line2D(*leader, color=_INK, lw=0.7, marker="o", ms=2, zorder=3.95))
    if len(scene.closed):
        cross: dict[str, Any] = {"ls": "", "marker": "X", "color": EXISTING_COLOUR, "mec": "white", "mew": 0.8}
        ax.add_artist(Line2D(*scene.closed.T, ms=max(small, 7), zorder=3.9, **cross))
        entries.append(Line2D([], [], ms=9, label="Closed site", **cross))
    for chosen, marker, colour, label in (
        (known & ~scene.existing, "o", NEW_COLOUR, wording.new_site_key(result)),
        (known & scene.existing, "s", EXISTING_COLOUR, "Existing site"),
    ):
        style: dict[str, Any] = {"ls": "", "marker": marker, "color": colour, "mec": "white", "mew": small / 13}
        if chosen.any():
            entries.append(Line2D([], [], ms=9, label=label, **style))
        if not is_few:
            ax.add_artist(Line2D(*scene.sites[chosen & ~numbered].T, ms=small, zorder=4, **style))
        for site in np.flatnonzero(chosen & numbered):
            (x, y), layer = marks[site], 4 + numbers[site] / 100
            ax.add_artist(Line2D([x], [y], ms=size, zorder=layer, **style))
            ax.text(
                x, y, str(numbers[site]), size=0.53 * size, weight="bold", color="white",
                ha="center", va="center_baseline", zorder=layer + 0.005, clip_on=True,
            )  # fmt: skip
    return entries


def _scale_bar(ax: Axes, scene: Scene) -> None:
    metres, (width, height) = scene.plane.metres, scene.box[1] - scene.box[0]
    length = _round_down(width * (metres or 1) / 4)
    label = number(length) + (" units" if metres is None else " m")
    if metres is not None and length >= 1000:
        label = f"{number(length / 1000)} km"
    right, y = scene.box[1, 0] - 0.04 * width, scene.box[0, 1] + 0.025 * height
    left, halo = right - length / (metres or 1), [withStroke(linewidth=3, foreground="white")]
    ax.add_artist(Line2D([left, right], [y, y], color=_INK, lw=1.5, marker="|", mew=1.5, path_effects=halo, zorder=6))
    ax.annotate(
        label, ((left + right) / 2, y), (0, 5), textcoords="offset points",
        ha="center", size=9, color=_INK, path_effects=halo, zorder=6,
    )  # fmt: skip


def _round_down(value: float) -> float:
    """The largest of ... 1, 2, 5, 10, 20 ... that is at most `value`."""
    power = 10.0 ** math.floor(math.log10(value))
    return max(step * power for step in (0.5, 1, 2, 5) if step * power <= value)
