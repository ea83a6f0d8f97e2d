"""Each cluster's lagged and same-time networks, as graphs and as matrices."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import LinearSegmentedColormap

from lsbvar import words
from lsbvar.report.figures import inputs, marks, wrapping
from lsbvar.report.figures.groups import Clusters, Partition, Shown
from lsbvar.report.figures.inputs import Names
from lsbvar.report.figures.sheet import PAGE, Sheet, nothing
from lsbvar.report.figures.style import BLUE, FAINT, GREY, INK, MUTED, RED, SMALL, Plot, styled
from lsbvar.validation import require_count

if TYPE_CHECKING:
    from lsbvar.result import Fit

LAGGED, SAME_TIME = "lagged", "same-time"
MOST_ITEMS = 40
_MOST_CLUSTERS = 6
_NAMED = 12  # nodes that are labelled by name; more are numbered, with a key
_WRITTEN = 6  # items, up to which a matrix has room for its numbers
_THICKEST = 4.5  # points
_DASH = (0, (2.5, 2))
_CELL = 10  # pixels along a cell of a matrix


class _Network(NamedTuple):
    kind: str
    owner: str
    edges: pd.DataFrame  # start, end (positions among the items), weight, clear, likely

    @property
    def title(self) -> str:
        return "Lagged effects" if self.kind == LAGGED else "Same-time partial correlations"


def clear(table: pd.DataFrame, level: int = 95) -> pd.Series:
    """Which rows' intervals leave out 0."""
    return (table[f"lower{level}"] > 0) | (table[f"upper{level}"] < 0)


def _networks(shown: Shown, items: list[str]) -> Iterator[_Network]:
    """The lagged networks, then the same-time ones. One that all clusters share is given once."""
    table = shown.table("cluster_networks")
    table = table[table["source"].isin(items) & table["target"].isin(items)]
    edges = pd.DataFrame(
        {
            "start": table["source"].map(items.index),
            "end": table["target"].map(items.index),
            "weight": table["median"],
            "clear": clear(table),
            "likely": clear(table, 80),
        }
    )
    for kind in (LAGGED, SAME_TIME):
        own = edges[table["network"] == kind]
        if kind == SAME_TIME:  # a pair once, whichever way round it is listed
            ends = np.sort(own[["start", "end"]].to_numpy(int), axis=1)
            own = own.assign(start=ends[:, 0], end=ends[:, 1])[ends[:, 0] != ends[:, 1]]
        parts = [
            own[table.loc[own.index, "cluster"] == group.number].drop_duplicates(["start", "end"])
            for group in shown.single
        ]
        if own.empty:
            continue
        if len(parts) > 1 and all(np.allclose(p["weight"], parts[0]["weight"]) for p in parts):
            yield _Network(kind, "All clusters", parts[0])
        else:
            yield from (
                _Network(kind, group.title, part)
                for group, part in zip(shown.single, parts, strict=True)
            )


def _arranged(networks: list[_Network]) -> list[_Network]:
    """In rows of two: a cluster's two networks side by side, if each cluster has both."""
    lagged = [network for network in networks if network.kind == LAGGED]
    if 2 * len(lagged) != len(networks):
        return networks
    return [
        network for pair in zip(lagged, networks[len(lagged) :], strict=True) for network in pair
    ]


@styled
def cluster_networks(
    fit: Fit,
    *,
    responses: Names = None,
    clusters: Clusters = None,
    partition: Partition = None,
    edges: int = 50,
) -> Plot:
    """Each cluster's lagged (temporal) and same-time (contemporaneous) network.

    An edge is solid if its 95% interval leaves out 0, and dashed if only its 80% interval does.
    Of those, a panel draws at most so many `edges`: the solid ones first, and the strongest.
    """
    shown = Shown(fit, _MOST_CLUSTERS + 1, clusters, partition)
    items, note = inputs.choose("response", responses, fit.panel.responses, MOST_ITEMS, "responses")
    edges = require_count("edges", edges)
    if not (networks := _arranged(list(_networks(shown, items)))):
        return nothing("There is no edge to draw.")
    strongest = max(0.05, *(network.edges["weight"].abs().max() for network in networks))

    height = 3.1 if len(items) > _NAMED else 2.55 if len(items) > 4 else 2.1
    sheet = Sheet.of(len(networks), most=2, height=height)
    for network in networks:
        axes = sheet.panel(title=network.owner, detail=network.title)
        drawn = network.edges[network.edges["likely"]]
        drawn = drawn.iloc[np.lexsort((drawn["weight"].abs(), drawn["clear"]))]
        loops = drawn["start"] == drawn["end"]
        if (~loops).sum() > edges:
            sheet.note(f"A panel shows at most its {edges} clearest edges between items.")
        _graph(
            axes, items, pd.concat([drawn[~loops].tail(edges), drawn[loops]]), network, strongest
        )
    sheet.key("Positive", color=BLUE, linewidth=2.5)
    sheet.key("Negative", color=RED, linewidth=2.5)
    sheet.key("Uncertain: its 95% interval holds 0", color=GREY, linewidth=1.2, linestyle=_DASH)
    sheet.note(
        f"Width is strength, on one scale that reaches {words.number(strongest, 2)}.",
        "An edge whose 80% interval holds 0 is not drawn.",
        *shown.notes(),
        note,
    )
    if len(items) > _NAMED:
        sheet.glossary([f"{j} {item}" for j, item in enumerate(items, 1)])
    return sheet.finish()


def _graph(
    axes: Axes, items: list[str], edges: pd.DataFrame, network: _Network, strongest: float
) -> None:
    """Nodes on the unit circle, clockwise from the top, and so in the same place in every panel."""
    count, directed = len(items), network.kind == LAGGED
    nodes = 1j * np.exp(-2j * np.pi * np.arange(count) / count) * (1j if count == 2 else 1)
    radius = min(0.13, 2.7 / count)
    share = edges["weight"].abs().to_numpy() / strongest
    tones = np.where(edges["weight"] > 0, BLUE, RED)
    lines, heads = [], []
    for start, end, strength in zip(edges["start"], edges["end"], share, strict=True):
        path = _route(nodes[start], nodes[end], radius, directed)
        if directed:
            path, head = _arrow(path, (0.06 + 0.08 * strength) * (0.7 if start == end else 1))
            heads.append(_points(head))
        lines.append(_points(path))
    if lines:
        solid = edges["clear"].to_numpy()
        colours = marks.tint(tones, np.where(solid, 0.45 + 0.55 * share, 0.45)[:, None])
        widths = np.maximum(0.6, share * _THICKEST * min(1, 6 * radius + 0.25))
        dashes = ["solid" if sure else _DASH for sure in solid]
        axes.add_collection(LineCollection(lines, colors=colours, lw=widths, linestyles=dashes))
        axes.add_collection(PolyCollection(heads, facecolors=colours, linewidths=0, zorder=2.1))
    rim = radius * np.exp(2j * np.pi * np.linspace(0, 1, 25))
    discs = [_points(node + rim) for node in nodes]
    axes.add_collection(PolyCollection(discs, fc="white", ec=MUTED, linewidths=0.7, zorder=3))

    reach = 1 + 2.9 * radius
    for j, (item, node) in enumerate(zip(items, nodes, strict=True)):
        if count > _NAMED:
            size = min(SMALL, 75 * radius)
            axes.text(
                node.real, node.imag, str(j + 1), ha="center", va="center_baseline", size=size
            )
            continue
        spot = node * (reach if directed else 1 + 1.6 * radius)
        side = round(np.sign(node.real) * (abs(node.real) > 0.1))
        axes.text(
            spot.real,
            spot.imag,
            wrapping.wrap(_breakable(item), 0.75, SMALL - 0.5),
            ha=("center", "left", "right")[side],
            va="center" if abs(node.imag) < 0.7 else "bottom" if node.imag > 0 else "top",
            size=SMALL - 0.5,
            color=INK,
        )
    wide = tall = reach
    if count <= _NAMED:  # room for the names; the ring's radius is about 0.8 inches
        wide += min(wrapping.width("\n".join(items), SMALL - 0.5), 0.75) / 0.8
        tall += 0.25
    axes.update_datalim([(-wide, -tall), (wide, tall)])
    axes.margins(0)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set(xticks=[], yticks=[])
    axes.set_axis_off()


def _breakable(name: str) -> str:
    """A long name such as trouble_relaxing reads better on two lines than without its middle."""
    return name.replace("_", " ") if wrapping.width(name, SMALL - 0.5) > 0.75 else name


def _route(start: complex, end: complex, radius: float, directed: bool) -> np.ndarray:
    """From rim to rim. An arrow bows clear of its reverse; a loop lies outside the ring."""
    along = np.linspace(0, 1, 60)
    if start == end:
        path = start * (1 + 1.45 * radius - 1.05 * radius * np.exp(2j * np.pi * along))
    else:
        bow = 0.06 + 0.05 * abs(end - start) if directed else 0.0
        across = 1j * (end - start) / abs(end - start)
        middle = (start + end) / 2
        # Near neighbours' edges would run through the nodes between them, so they curve inwards.
        inwards = 0.0 if radius >= 0.13 else 0.3 * min(1.0, abs(end - start))
        swing = bow * across - inwards * middle
        path = start + along * (end - start) + 4 * along * (1 - along) * swing
    outside = np.minimum(abs(path - start), abs(path - end)) >= radius
    return path[outside] if outside.sum() > 3 else path


def _arrow(path: np.ndarray, size: float) -> tuple[np.ndarray, np.ndarray]:
    """A path cut short, and the head that ends it."""
    back = np.cumsum(abs(np.diff(path[::-1])))
    base = max(1, len(path) - 2 - int(np.searchsorted(back, size)))
    across = 0.42j * size * (path[-1] - path[base]) / abs(path[-1] - path[base])
    return path[: base + 2], np.array([path[-1], path[base] + across, path[base] - across])


def _points(path: np.ndarray) -> np.ndarray:
    if len(path) > 25:
        path = path[np.linspace(0, len(path) - 1, 14).round().astype(int)]
    return np.column_stack([path.real, path.imag])


@styled
def network_matrices(
    fit: Fit, *, responses: Names = None, clusters: Clusters = None, partition: Partition = None
) -> Plot:
    """Every edge of `cluster_networks`. A small square is one whose 95% interval holds 0."""
    shown = Shown(fit, _MOST_CLUSTERS + 1, clusters, partition)
    items, note = inputs.choose("response", responses, fit.panel.responses, MOST_ITEMS, "responses")
    if not (networks := _arranged(list(_networks(shown, items)))):
        return nothing("There is no edge to draw.")
    strongest = max(0.05, *(network.edges["weight"].abs().max() for network in networks))
    shades = LinearSegmentedColormap.from_list("edges", [RED, "#f7f7f7", BLUE], 41)
    numbered = len(items) > _NAMED
    spots = [j for j in range(len(items)) if not numbered or j == 0 or j % 5 == 4]
    names = [str(j + 1) if numbered else items[j] for j in spots]

    sheet = Sheet.of(len(networks), most=2, height=2.4, width=PAGE if len(networks) > 1 else 4.6)
    for place, network in enumerate(networks):
        lagged = network.kind == LAGGED
        axes = sheet.panel(
            title=network.owner,
            detail=network.title,
            xlabel="From, the visit before" * lagged,
            ylabel="To" * lagged,
        )
        marks.heatmap(axes, _pixels(network, len(items)), shades, -strongest, strongest)
        axes.images[0].set_extent((-0.5, len(items) - 0.5, len(items) - 0.5, -0.5))
        axes.spines[:].set(visible=True, color=FAINT)
        if len(items) <= _WRITTEN:
            for start, end, weight, *_ in network.edges.query("clear").itertuples(index=False):
                for x, y in {(start, end), (start, end) if lagged else (end, start)}:
                    text = f"{weight:.2f}".replace("0.", ".")
                    marks.cell_text(axes, x, y, text, dark=abs(weight) > 0.7 * strongest)
        sheet.xnames(axes, names, spots)
        if numbered:
            axes.set_yticks(spots, names)
        else:
            sheet.ynames(axes, names, show=place % sheet.columns == 0, room=1.0)
    sheet.scale(shades, -strongest, strongest, "Posterior median")
    sheet.note("A small square is uncertain: its 95% interval holds 0.", *shown.notes(), note)
    if numbered:
        sheet.glossary([f"{j} {item}" for j, item in enumerate(items, 1)])
    return sheet.finish(square=True)


def _pixels(network: _Network, count: int) -> np.ndarray:
    """The matrix (target, source) as an image, which a page holds in far less room than shapes."""
    image = np.full((count, _CELL, count, _CELL), np.nan)
    for start, end, weight, sure, _ in network.edges.itertuples(index=False):
        inside = slice(0, -1) if sure else slice(3, -4)
        image[end, inside, start, inside] = weight
        if network.kind == SAME_TIME:
            image[start, inside, end, inside] = weight
    return image.reshape(_CELL * count, -1)
