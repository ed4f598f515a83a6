"""Pictures of matrices and graphs, with matplotlib."""

from typing import Any

import numpy as np

from gbstore.errors import NotSupportedError, optional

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


def draw(graph: Any, title: str, is_hypergraph: bool, ax: Any) -> Any:
    """A hyperedge is a small square, joined to its vertices."""
    ax, networkx = _axes(ax), optional("networkx")
    places = networkx.spring_layout(graph.to_undirected(), seed=0, weight=None, iterations=200)
    vertices = [node for node in graph if not is_hypergraph or node[0] == "vertex"]
    labelled = len(vertices) <= MOST_LABELS
    sizes = dict.fromkeys(graph, 25) | dict.fromkeys(vertices, 600 if labelled else 25)
    bends = (
        {"connectionstyle": [f"arc3,rad={0.15 * n}" for n in range(8)], "arrows": True} if graph.is_multigraph() else {}
    )
    networkx.draw_networkx_edges(graph, places, ax=ax, edge_color=_EDGE, node_size=list(sizes.values()), **bends)
    networkx.draw_networkx_nodes(graph, places, vertices, [sizes[v] for v in vertices], _FILL, edgecolors=_INK, ax=ax)
    if is_hypergraph:
        networkx.draw_networkx_nodes(
            graph, places, [n for n in graph if n[0] == "edge"], 25, _INK, node_shape="s", ax=ax
        )
    if labelled:
        names = {vertex: _plain(vertex[1] if is_hypergraph else vertex) for vertex in vertices}
        networkx.draw_networkx_labels(graph, places, names, font_size=8, ax=ax)
    ax.set_title(_plain(title))
    ax.margins(0.08)
    ax.set_axis_off()
    return ax
