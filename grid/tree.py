"""A radial feeder as a tree, numbered so that every subtree is one slice."""

from dataclasses import dataclass

import networkx as nx
import numpy as np

from feederlab.core.arrays import Bools, Floats, Ints
from feederlab.core.errors import NotApplicableError
from feederlab.grid.network import Network

_MOST_NAMED = 16


@dataclass(frozen=True)
class Tree:
    """Nodes in depth-first order from the root. A node stands for the branch above it too.

    Attributes:
        parent: Each node's parent; the root is its own.
        order: The nodes in depth-first order.
        first: Each node's place in that order.
        last: One past the place of its last descendant.
    """

    parent: Ints
    order: Ints
    first: Ints
    last: Ints

    @classmethod
    def from_graph(cls, graph: nx.Graph, root: int) -> "Tree":
        """Build the tree of a connected graph without loops whose nodes are 0, 1, ..."""
        order = np.array(list(nx.dfs_preorder_nodes(graph, root)), dtype=np.intp)
        parent = np.full(len(order), root, dtype=np.intp)
        for child, above in nx.dfs_predecessors(graph, root).items():
            parent[child] = above
        size = np.ones(len(order), dtype=np.intp)
        for node in order[:0:-1]:
            size[parent[node]] += size[node]
        first = np.argsort(order)
        return cls(parent, order, first, first + size)

    @classmethod
    def star(cls, nodes: int, root: int) -> "Tree":
        """Build the tree in which all other nodes hang from the root."""
        return cls.from_graph(nx.star_graph([root, *(n for n in range(nodes) if n != root)]), root)

    @property
    def root(self) -> int:
        """The node that meets the upstream grid."""
        return int(self.order[0])

    def below(self, node: int) -> Ints:
        """Return a node and all its descendants."""
        return self.order[self.first[node] : self.last[node]]

    def above(self, node: int) -> Ints:
        """Return a node and its ancestors, without the root."""
        place = self.first[node]
        return np.flatnonzero((self.first <= place) & (place < self.last) & (self.first > 0))

    def topmost(self, marked: Bools) -> Ints:
        """Return the marked nodes that have no marked ancestor."""
        nodes = self.order[marked[self.order]]
        reached = np.maximum.accumulate(self.last[nodes])
        return nodes.compress(np.concatenate([[True], self.first[nodes[1:]] >= reached[:-1]]))

    def subtree_sums(self, values: Floats) -> Floats:
        """Add up node values, (..., nodes), over each subtree: the lossless branch flows."""
        running = np.zeros((*values.shape[:-1], len(self.order) + 1))
        np.cumsum(values.take(self.order, axis=-1), axis=-1, out=running[..., 1:])
        return running.take(self.last, axis=-1) - running.take(self.first, axis=-1)


def feeder_tree(network: Network) -> Tree:
    """Return a network's tree. Branches in parallel count as one.

    Where several substations each feed a tree of their own, the others hang from the first by an
    edge that stands for the upstream grid and has no limit.

    Raises:
        NotApplicableError: The grid has a loop, a path from one substation to another, or
            phases that are not loaded alike.
    """
    wiring, network = network.wired, network.single_line
    if not wiring.is_even:
        raise NotApplicableError("the grid's phases are not loaded alike")
    root, sources = int(network.slack[0]), set(network.slack.tolist())
    graph = nx.Graph()
    graph.add_nodes_from(range(network.nodes))
    graph.add_edges_from((root, other) for other in sources - {root})
    for branch, (start, end) in enumerate(network.branches.nodes.T.tolist()):
        # Nothing on the feeder changes the flow between two buses that are both held upstream.
        if start != end and not {start, end} <= sources:
            graph.add_edge(start, end, branch=branch)
    if not nx.is_forest(graph):
        raise NotApplicableError(f"the grid is meshed: {_describe_loop(network, graph)}")
    if not nx.is_connected(graph):
        raise NotApplicableError("a part of the grid is fed only through a converter")
    graph.add_edges_from(list(enumerate(wiring.junction.tolist()))[network.nodes :])
    return Tree.from_graph(graph, root)


def open_points(network: Network) -> list[int]:
    """Return lines whose opening makes a grid radial, or none if lines alone cannot.

    Each bus keeps the shortest way to a substation.
    """
    network = network.single_line
    branches, distances_km = network.branches, network.distances_km()
    is_line = np.array(branches.kinds) == "line"
    # A loop is opened at its line that lies farthest from a source.
    weights = np.where(is_line, 1 + distances_km[branches.nodes].sum(axis=0), 0.0)
    ends = np.where(np.isin(branches.nodes, network.slack), network.slack[0], branches.nodes).T
    graph = nx.Graph()
    graph.add_weighted_edges_from(zip(*ends.T.tolist(), weights.tolist(), strict=True))
    kept = nx.minimum_spanning_tree(graph)
    spare = [row for row, (a, b) in enumerate(ends.tolist()) if a != b and not kept.has_edge(a, b)]
    return sorted(branches.ids[spare].tolist()) if is_line[spare].all() else []


def _describe_loop(network: Network, graph: nx.Graph) -> str:
    edges = nx.find_cycle(graph)
    loop = sorted(graph.edges[edge]["branch"] for edge in edges if "branch" in graph.edges[edge])
    names = [network.branches.label(branch) for branch in loop]
    if len(names) > _MOST_NAMED:
        names[_MOST_NAMED - 1 :] = [f"{len(names) - _MOST_NAMED + 1} more"]
    if len(loop) == len(edges):
        return f"{', '.join(names)} form a loop"
    ends = network.branches.nodes[:, loop]
    sources = " and ".join(map(network.label, np.intersect1d(ends, network.slack)))
    return f"{', '.join(names)} tie the substations at {sources} together"
