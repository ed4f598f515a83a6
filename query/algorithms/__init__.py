"""One algorithm a file. Its signature and docstring are those of its SQL call and of its method on `Graph`."""

from collections.abc import Callable

from gbstore.query.algorithms.b_reach import b_reach
from gbstore.query.algorithms.betweenness import betweenness
from gbstore.query.algorithms.bfs import bfs
from gbstore.query.algorithms.cdlp import cdlp
from gbstore.query.algorithms.clique_expansion import clique_expansion
from gbstore.query.algorithms.closeness import closeness, harmonic
from gbstore.query.algorithms.closure import closure
from gbstore.query.algorithms.cuts import articulation_points, bridges
from gbstore.query.algorithms.degrees import degrees
from gbstore.query.algorithms.distances import distances
from gbstore.query.algorithms.generators import erdos_renyi, grid_graph, kronecker_graph
from gbstore.query.algorithms.hypergraphs import hyperdegrees, s_components
from gbstore.query.algorithms.jaccard import jaccard
from gbstore.query.algorithms.k_core import k_core
from gbstore.query.algorithms.k_truss import k_truss
from gbstore.query.algorithms.laplacian import laplacian
from gbstore.query.algorithms.lcc import lcc
from gbstore.query.algorithms.line_graph import line_graph
from gbstore.query.algorithms.louvain import leiden, louvain
from gbstore.query.algorithms.max_flow import max_flow
from gbstore.query.algorithms.modularity import modularity
from gbstore.query.algorithms.msf import msf
from gbstore.query.algorithms.neighbors import neighbors
from gbstore.query.algorithms.pagerank import pagerank
from gbstore.query.algorithms.random_walks import random_walks
from gbstore.query.algorithms.scc import scc
from gbstore.query.algorithms.shortest_path import shortest_path
from gbstore.query.algorithms.similar import similar
from gbstore.query.algorithms.spectral import eigenvector, hits, katz
from gbstore.query.algorithms.sssp import sssp
from gbstore.query.algorithms.topological_sort import topological_sort
from gbstore.query.algorithms.triangles import triangle_count, triangles
from gbstore.query.algorithms.wcc import wcc
from gbstore.query.plan.nodes import Plan, Table

ALGORITHMS: tuple[Callable[..., Plan | Table], ...] = (
    *(neighbors, bfs, sssp, shortest_path, closure, b_reach, distances, random_walks),
    *(degrees, pagerank, betweenness, closeness, harmonic, eigenvector, katz, hits),
    *(wcc, scc, cdlp, louvain, leiden, modularity, msf),
    *(topological_sort, bridges, articulation_points, max_flow),
    *(triangles, triangle_count, lcc, k_core, k_truss, jaccard, similar),
    *(laplacian, line_graph, clique_expansion, hyperdegrees, s_components),
    *(kronecker_graph, erdos_renyi, grid_graph),
)
