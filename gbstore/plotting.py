"""Pictures of matrices and graphs, with matplotlib."""

from collections import Counter
from collections.abc import Mapping
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from gbstore.errors import NotSupportedError, ProgrammingError, optional, suggestion

MOST_LABELS = 40
_MOST_DRAWN = 5_000
_PIXELS = 400
_INK, _FILL, _EDGE = "#1f4e79", "#cfe2f3", "#7f8c99"


def _plain(text: object) -> str:
    """To matplotlib, a dollar starts a formula."""
    return str(text).replace("$", r"\$")


def _axes(ax: Any) -> Any:
    return ax or optional("matplotlib.pyplot").subplots(figsize=(6.5, 6.5), layout="constrained")[1]


def spy(places: tuple[Any, ...], shape: tuple[int, ...], labels: list[Any] | None, title: str, ax: Any) -> Any:
    """A large matrix is shaded by how many entries fall on each pixel."""
    ax, (height, width) = _axes(ax), (max(size, 1) for size in shape)
    bins = min(height, _PIXELS), min(width, _PIXELS)
    counts = np.histogram2d(places[0], places[1], bins=bins, range=[(-0.5, height - 0.5), (-0.5, width - 0.5)])[0]
    shade = np.ma.masked_equal(np.log1p(counts), 0)
    darkest = float(np.log1p(max(counts.max(), 1)))
    extent, aspect = (
        (-0.5, width - 0.5, height - 0.5, -0.5),
        "equal" if max(height, width) < 5 * min(height, width) else "auto",
    )
    ax.imshow(
        shade, cmap="Blues", vmin=-darkest / 2, vmax=darkest, extent=extent, aspect=aspect, interpolation="nearest"
    )
    ax.xaxis.tick_top()
    if labels:
        ax.set_yticks(range(shape[0]), map(_plain, labels[0]))
        ax.set_xticks(
            range(shape[1]), map(_plain, labels[1]), rotation=90 * any(len(str(key)) > 2 for key in labels[1])
        )
    ax.set_xlabel(_plain(f"{title}: {shape[0]:,} × {shape[1]:,}, {len(places[0]):,} entries"))
    return ax


def require_drawable(name: str, size: int) -> None:
    if size > _MOST_DRAWN:
        raise NotSupportedError(
            f"{name} has {size:,} vertices and edges, and draw takes {_MOST_DRAWN:,}; try adjacency().spy()"
        )


class Style(NamedTuple):
    pos: Any
    color: Any
    size: Any
    labels: Any


def _by_vertex(graph: Any, vertices: dict[Any, Any], given: Any) -> dict[Any, Any]:
    """A value for each node that has one. `vertices` has each node's key."""
    if isinstance(given, str):
        found = {
            node: graph.nodes[node].get(given, key if given == "vertex" else None) for node, key in vertices.items()
        }
        if all(value is None for value in found.values()):
            known = {name for node in vertices for name in graph.nodes[node]}
            raise ProgrammingError(f"no vertex has the property {given}{suggestion(given, known)}")
    else:
        values = given if isinstance(given, Mapping) else {row[0]: row[1] for row in given}
        found = {node: values.get(key) for node, key in vertices.items()}
    return {node: value for node, value in found.items() if value is not None}


def _shares(values: dict[Any, Any]) -> dict[Any, float]:
    """From 0 for the least to 1 for the greatest."""
    try:
        least, most = (float(extreme(values.values(), default=0)) for extreme in (min, max))
    except (TypeError, ValueError):
        raise ProgrammingError("sizes must be numbers") from None
    return {node: (float(value) - least) / (most - least) if most > least else 0.5 for node, value in values.items()}


def _colours(values: dict[Any, Any], are_names: bool) -> dict[Any, Any]:
    """Numbers are shades, and anything else a hue for each value."""
    maps = optional("matplotlib").colormaps
    if not are_names and all(
        isinstance(value, Real | Decimal) and not isinstance(value, bool) for value in values.values()
    ):
        return {node: maps["viridis"](0.25 + 0.75 * share) for node, share in _shares(values).items()}
    ranks = {value: rank for rank, (value, _) in enumerate(Counter(map(str, values.values())).most_common())}
    return {
        node: maps["tab20"]((2 * ranks[str(value)] + (ranks[str(value)] % 20 < 10)) % 20)
        for node, value in values.items()
    }


def _places(graph: Any, vertices: dict[Any, Any], pos: Any) -> dict[Any, Any]:
    """Nodes with no position settle among their neighbours."""
    if isinstance(pos, tuple | list):
        x, y = (_by_vertex(graph, vertices, name) for name in pos)
        fixed = {node: (float(x[node]), float(y[node])) for node in x if node in y}
    else:
        fixed = {} if pos is None else _by_vertex(graph, vertices, pos)
    if len(fixed) == len(graph):
        return fixed
    layout = optional("networkx").spring_layout
    return dict(
        layout(graph.to_undirected(), pos=fixed or None, fixed=list(fixed) or None, seed=0, weight=None, iterations=200)
    )


def draw(graph: Any, title: str, is_hypergraph: bool, ax: Any, style: Style) -> Any:
    """A hyperedge is a small square, joined to its vertices."""
    networkx = optional("networkx")
    vertices = {node: node[1] if is_hypergraph else node for node in graph if not is_hypergraph or node[0] == "vertex"}
    places, is_small = _places(graph, vertices, style.pos), len(vertices) <= MOST_LABELS
    named = style.labels not in (None, True, False)
    names = (
        _by_vertex(graph, vertices, style.labels)
        if named
        else vertices
        if style.labels or (is_small and style.labels is None)
        else {}
    )
    # On a map, vertices may lie close together.
    sizes = dict.fromkeys(graph, 25.0) | dict.fromkeys(vertices, 600 if is_small and style.pos is None else 25)
    if style.size is not None:
        sizes |= {node: 15 + 600 * share for node, share in _shares(_by_vertex(graph, vertices, style.size)).items()}
    colours = dict.fromkeys(vertices, optional("matplotlib.colors").to_rgba(_FILL))
    if style.color is not None:
        are_names = getattr(style.color, "columns", ("", ""))[1] in ("component", "community", "label")
        colours |= _colours(_by_vertex(graph, vertices, style.color), are_names)
    ax, merged = _axes(ax), networkx.DiGraph(graph) if graph.is_directed() else networkx.Graph(graph)
    widths = [0.7 * graph.number_of_edges(*ends) ** 0.5 for ends in merged.edges]
    networkx.draw_networkx_edges(
        merged,
        places,
        ax=ax,
        width=widths,
        edge_color=_EDGE,
        node_size=list(sizes.values()),
        arrowsize=7 if graph.is_directed() else 10,
    )
    networkx.draw_networkx_nodes(
        graph, places, list(vertices), [sizes[v] for v in vertices], list(colours.values()), edgecolors=_INK, ax=ax
    )
    if is_hypergraph:
        networkx.draw_networkx_nodes(
            graph, places, [n for n in graph if n[0] == "edge"], 25, _INK, node_shape="s", ax=ax
        )
    for node, name in names.items():
        radius = sizes[node] ** 0.5 / 2
        beside = {"xytext": (0, radius + 5), "textcoords": "offset points"} if radius < 10 else {}
        ax.annotate(_plain(name), places[node], ha="center", va="center", fontsize=8, **beside)
    ax.set_title(_plain(title))
    ax.margins(0.08)
    ax.set_axis_off()
    return ax
