"""A radial feeder as a tree, numbered so that every subtree is one slice."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from feederlab.core.arrays import Bools, Floats, Ints
from feederlab.core.compiled import compiled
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
    def from_graph(cls, graph: Any, root: int) -> "Tree":
        """Build the tree of a connected NetworkX graph without loops whose nodes are 0, 1, ..."""
        return cls.from_edges(graph.edges, len(graph), root)

    @classmethod
    def from_edges(cls, edges: Iterable[tuple[int, int]], nodes: int, root: int) -> "Tree":
        """Build the tree of the nodes that some edges join to the root, leaving out any loops."""
        neighbours: list[list[int]] = [[] for _ in range(nodes)]
        for start, end in edges:
            neighbours[start].append(end)
            neighbours[end].append(start)
        parents = {root: root}
        sizes = [1] * nodes
        found = []
        waiting = [root]
        while waiting:
            found.append(node := waiting.pop())
            for child in reversed(neighbours[node]):
                if child not in parents:
                    parents[child] = node
                    waiting.append(child)
        for node in found[:0:-1]:
            sizes[parents[node]] += sizes[node]
        order = np.array(found, dtype=np.intp)
        first = np.zeros(nodes, dtype=np.intp)
        first[order] = np.arange(len(order))
        parent = np.array([parents.get(node, node) for node in range(nodes)], dtype=np.intp)
        return cls(parent, order, first, first + sizes)

    @classmethod
    def star(cls, nodes: int, root: int) -> "Tree":
        """Build the tree in which all other nodes hang from the root."""
        return cls.from_edges(((root, node) for node in range(nodes)), nodes, root)

    @property
    def root(self) -> int:
        """The node that meets the upstream grid."""
        return int(self.order[0])

    @cached_property
    def heads(self) -> Ints:
        """For each node, the number of the root's branch that leads to it; the root has 0."""
        return np.asarray((self.parent[self.order] == self.root).cumsum()[self.first] - 1)

    def part(self, places: Ints) -> "Tree":
        """Return the subtrees at some rising places of the order, with their nodes numbered so."""
        nodes = self.order[places]
        order = np.arange(len(places))
        parent = places.searchsorted(self.first[self.parent[nodes]])
        return Tree(parent, order, order, places.searchsorted(self.last[nodes]))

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
        rows = values.reshape(-1, values.shape[-1])
        return _subtree_sums(rows, self.order, self.first, self.last).reshape(values.shape)


@compiled
def _subtree_sums(values: Floats, order: Ints, first: Ints, last: Ints) -> Floats:
    sums = np.empty(values.shape)
    running = np.zeros(len(order) + 1)
    for row in range(len(values)):
        for place, node in enumerate(order):
            running[place + 1] = running[place] + values[row, node]
        for node in order:
            sums[row, node] = running[last[node]] - running[first[node]]
    return sums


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
    root = int(network.slack[0])
    sources = set(network.slack.tolist())
    # Each edge has a branch, unless it stands for the upstream grid.
    edges: dict[tuple[int, int], int | None] = {
        (min(root, other), max(root, other)): None for other in sources - {root}
    }
    for branch, (start, end) in enumerate(np.sort(network.branches.nodes, axis=0).T.tolist()):
        # Nothing on the feeder changes the flow between two buses that are both held upstream.
        if start != end and not (start in sources and end in sources):
            edges[start, end] = branch
    further = list(enumerate(wiring.junction.tolist()))[network.nodes :]
    tree = Tree.from_edges([*edges, *further], len(wiring.junction), root)
    if len(tree.order) == len(wiring.junction) and len(edges) < network.nodes:
        return tree
    raise NotApplicableError(_obstacle(network, edges))


def open_points(network: Network) -> list[int]:
    """Return lines whose opening makes a grid radial, or none if lines alone cannot.

    Each bus keeps the shortest way to a substation.
    """
    import networkx as nx

    network = network.single_line
    branches = network.branches
    distances_km = network.distances_km()
    is_line = np.array(branches.kinds) == "line"
    # A loop is opened at its line that lies farthest from a source.
    weights = np.where(is_line, 1 + distances_km[branches.nodes].sum(axis=0), 0.0)
    ends = np.where(np.isin(branches.nodes, network.slack), network.slack[0], branches.nodes).T
    graph = nx.Graph()
    graph.add_weighted_edges_from(zip(*ends.T.tolist(), weights.tolist(), strict=True))
    kept = nx.minimum_spanning_tree(graph)
    spare = [row for row, (a, b) in enumerate(ends.tolist()) if a != b and not kept.has_edge(a, b)]
    return sorted(branches.ids[spare].tolist()) if is_line[spare].all() else []


def _obstacle(network: Network, edges: Mapping[tuple[int, int], int | None]) -> str:
    """Say why some edges make no tree."""
    import networkx as nx

    graph = nx.empty_graph(network.nodes)
    graph.add_edges_from(edges)
    if nx.is_forest(graph):
        return "a part of the grid is fed only through a converter"
    cycle = [edges[min(ends), max(ends)] for ends in nx.find_cycle(graph)]
    loop = sorted(branch for branch in cycle if branch is not None)
    names = [network.branches.label(branch) for branch in loop]
    if len(names) > _MOST_NAMED:
        names[_MOST_NAMED - 1 :] = [f"{len(names) - _MOST_NAMED + 1} more"]
    if len(loop) == len(cycle):
        return f"the grid is meshed: {', '.join(names)} form a loop"
    ends = network.branches.nodes[:, loop]
    sources = " and ".join(map(network.label, np.intersect1d(ends, network.slack)))
    return f"the grid is meshed: {', '.join(names)} tie the substations at {sources} together"
