"""On-path placement, simulated: requests travel from a client's node towards the origin until a cache has them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from random import Random
from xml.etree.ElementTree import ParseError

import networkx as nx

from ..context import SiteContext
from ..errors import EdgeHiveError
from ..planning.on_path import Placement, Popularity, most_central
from ..policies.registry import BOUNDS, POLICIES
from ..traces.trace import MAX_EDGES, Trace
from ..units import Capacity
from .report import Column, Row, Section, Table, Unit

MAX_NODES = 2000


class Strategy(StrEnum):
    LCE = "lce"
    LCD = "lcd"
    PROBCACHE = "probcache"
    MPC = "mpc"
    BETWEENNESS = "betweenness"


@dataclass(frozen=True, slots=True)
class Topology:
    """Every node has a cache. The origin is one hop beyond the node `root`."""

    name: str
    neighbours: Mapping[str, Sequence[str]]
    #: For each node that has clients, the nodes from it to the root.
    routes: Sequence[Sequence[str]]
    centrality: Mapping[str, float]

    @classmethod
    def path(cls, length: int) -> "Topology":
        return cls.tree(1, length, f"path of {length}")

    @classmethod
    def tree(cls, fanout: int, levels: int, name: str = "") -> "Topology":
        if min(fanout, levels) < 1 or levels > MAX_NODES or fanout ** (levels - 1) > MAX_EDGES:
            raise EdgeHiveError(f"a tree needs a fanout and levels of 1 or more, and at most {MAX_EDGES} leaves")
        graph = nx.full_rary_tree(fanout, sum(fanout**level for level in range(levels)))
        return cls.of(nx.relabel_nodes(graph, str), "0", name or f"tree of {len(graph)}")

    @classmethod
    def graphml(cls, path: Path, root: str | None = None) -> "Topology":
        """`root` is a node's id. The default is the node with most links."""
        try:
            graph = nx.Graph(nx.read_graphml(path).to_undirected())
        except (OSError, EOFError, ParseError, nx.NetworkXError, LookupError, ValueError) as error:
            raise EdgeHiveError(f"{path} is not readable GraphML: {error}") from None
        if not 1 <= len(graph) <= MAX_NODES:
            raise EdgeHiveError(f"{path} has {len(graph)} nodes: give from 1 to {MAX_NODES}")
        graph.remove_edges_from(list(nx.selfloop_edges(graph)))
        return cls.of(graph, max(graph, key=graph.degree) if root is None else root, path.stem)

    @classmethod
    def of(cls, graph: nx.Graph, root: str, name: str) -> "Topology":
        """Clients attach where shortest paths from the root end."""
        if root not in graph:
            raise EdgeHiveError(f"{name} has no node {root!r} to be the root")
        paths = nx.single_source_shortest_path(graph, root)
        if stranded := graph.nodes - paths.keys():
            raise EdgeHiveError(f"in {name}, the node {min(stranded)!r} has no path to the root: link or remove it")
        inner = {node for path in paths.values() for node in path[:-1]}
        routes = [paths[node][::-1] for node in graph if node not in inner]
        # The origin and the clients are end points too, or a leaf would lie between nothing.
        whole = graph.copy()
        whole.add_edges_from([(root, ("origin",)), *((route[0], ("clients", route[0])) for route in routes)])
        centrality = nx.betweenness_centrality(whole, normalized=False)
        return cls(name, {node: list(graph[node]) for node in graph}, routes, {n: centrality[n] for n in graph})


class Network:
    """The caches of a topology under one strategy and one replacement policy."""

    def __init__(
        self, topology: Topology, strategy: Strategy, capacity: Capacity, policy: str = "lru", seed: int = 0
    ) -> None:
        kind = POLICIES.load(policy)
        if policy in BOUNDS or kind.task:
            raise EdgeHiveError(f"{policy} needs the future or a trainer: choose a replacement policy such as lru")
        self._topology, self._strategy, self._random = topology, strategy, Random(seed)
        self._placement = None if strategy in (Strategy.MPC, Strategy.BETWEENNESS) else Placement(strategy)
        self.caches = {
            node: kind(SiteContext(node, capacity, seed=seed + index)) for index, node in enumerate(topology.neighbours)
        }
        self._popularity = {node: Popularity() for node in self.caches}
        #: Copies that MPC pushed to a neighbour, each of which crossed one link.
        self.pushes = 0

    def request(self, route: Sequence[str], key: int, size: int, now: float, user: int = 0) -> int:
        """Returns how many of the route's caches missed. If all did, the origin answered."""
        missed = len(route)
        for index, node in enumerate(route):
            self.caches[node].observe(key, size, now, user)
            if key in self.caches[node].residents:
                missed = index
                break
        if self._strategy is Strategy.MPC:
            self._spread_if_popular(route, missed, key, size, now)
        else:
            for node in self._keepers(route[:missed]):
                self.caches[node].admit(key, size, now)
        return missed

    def _keepers(self, missed: Sequence[str]) -> list[str]:
        if self._placement is None:
            return [missed[most_central([self._topology.centrality[node] for node in missed])]] if missed else []
        chance, last = self._placement.chance, len(missed) - 1
        return [node for below, node in enumerate(missed) if self._random.random() < chance(last - below, below)]

    def _spread_if_popular(self, route: Sequence[str], missed: int, key: int, size: int, now: float) -> None:
        for node in route[: missed + 1]:
            self._popularity[node].count(key)
        # The origin counts what reaches it, which is what the root counts, and has only the root to suggest to.
        holder = route[min(missed, len(route) - 1)]
        if not self._popularity[holder].is_popular(key):
            return
        self._popularity[holder].suggested(key)
        for node in self._topology.neighbours[holder] if missed < len(route) else [holder]:
            cache = self.caches[node]
            if key not in cache.residents:
                on_the_way = node in route[:missed]
                if not on_the_way:
                    cache.observe(key, size, now, 0)
                if cache.admit(key, size, now) is not None and not on_the_way:
                    self.pushes += 1


def simulate_on_path(
    trace: Trace,
    topology: Topology,
    strategy: str,
    capacity: Capacity,
    policy: str = "lru",
    warmup: float = 0.25,
    seed: int = 0,
) -> Row:
    """One result row. Hops are the links that a response crosses above the client's own node."""
    if strategy not in list(Strategy):
        raise EdgeHiveError(f"unknown strategy {strategy!r}: choose from {', '.join(Strategy)}")
    if not 0 <= warmup < 1:
        raise EdgeHiveError(f"a warm-up of {warmup} leaves nothing to measure: give a fraction below 1")
    network = Network(topology, Strategy(strategy), capacity, policy, seed)
    trace = trace.on_edges(min(len(topology.routes), MAX_EDGES), seed)
    first = int(warmup * len(trace))
    local = origin = hops = 0
    columns = (trace.edge, trace.key, trace.size, trace.time, trace.user)
    for index, (edge, key, size, now, user) in enumerate(zip(*(each.tolist() for each in columns), strict=True)):
        if index == first:
            local = origin = hops = network.pushes = 0
        route = topology.routes[edge]
        missed = network.request(route, key, size, now, user)
        local, origin, hops = local + (missed == 0), origin + (missed == len(route)), hops + missed
    requests = len(trace) - first
    return {
        "experiment": "on-path",
        "topology": topology.name,
        "strategy": str(strategy),
        "policy": policy,
        "capacity": str(capacity) if capacity.in_bytes else capacity.amount,
        "requests": requests,
        "local_hit_rate": local / requests,
        "peer_hit_rate": (requests - local - origin) / requests,
        "origin_rate": origin / requests,
        "hit_rate": 1 - origin / requests,
        "hops": hops / requests,
        "pushes_per_request": network.pushes / requests,
    }


def compare(trace: Trace, quick: bool, seed: int) -> tuple[list[Row], Section]:
    """Every strategy on a path and a tree, with caches that each hold a fiftieth of the objects."""
    trace = trace.select(slice(10_000)) if quick else trace
    capacity = Capacity(max(len(set(trace.key.tolist())) // 50, 1))
    rows = [
        simulate_on_path(trace, topology, strategy, capacity, policy, seed=seed)
        for topology in (Topology.path(4), Topology.tree(2, 4))
        for policy in (("lru",) if quick else ("lru", "lfu"))
        for strategy in Strategy
    ]
    columns = {
        "topology": Column("Topology"),
        "policy": Column("Replacement"),
        "strategy": Column("Placement"),
        "hit_rate": Column("Hits", Unit.PERCENT),
        "local_hit_rate": Column("At the first node", Unit.PERCENT),
        "hops": Column("Hops", digits=2),
        "pushes_per_request": Column("Pushes", digits=2),
    }
    text = f"Each node holds {capacity} objects. The first quarter of {len(trace):,} requests is warm-up."
    return rows, Section("On-path placement", [text, Table.of(rows, columns)])
