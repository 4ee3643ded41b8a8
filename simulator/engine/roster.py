"""Mesa's register of agents, in which standard consumers are made when someone looks for them.

A standard `Consumer` only shows its entries in the fleet's arrays, so a run does not need it. A
million of them take seconds to make, and half a gigabyte.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, overload

import mesa

from feederlab.agents.consumer import Consumer
from feederlab.core.garbage import no_collection


class Roster(mesa.Model):
    """A Mesa model whose first agents are its consumers.

    Attributes:
        consumers: The consumer agents, by index.
    """

    consumers: Sequence[Consumer] = ()

    def __init__(self, seed: int) -> None:
        super().__init__(rng=seed)
        self._agent_numbers: Iterator[int] = itertools.count(1)

    @property
    def agents(self) -> Any:
        """Mesa's set of all agents."""
        self._gather()
        return super().agents

    @property
    def agents_by_type(self) -> Any:
        """Mesa's set for each class of agents."""
        self._gather()
        return super().agents_by_type

    @property
    def agent_types(self) -> Any:
        """The classes of the agents."""
        return list(self.agents_by_type)

    def remove_all_agents(self) -> None:
        """Remove the consumers, and all other agents."""
        self._gather()
        super().remove_all_agents()

    def register_agent(self, agent: mesa.Agent) -> None:
        """Take in a new agent, as Mesa's agents have their model do."""
        # Mesa 3.3 numbers agents in a table of its own, which would keep every model for good.
        getattr(mesa.Agent, "_ids", {}).pop(self, None)
        super().register_agent(agent)
        agent.unique_id = next(self._agent_numbers)

    def _promise_consumers(self, count: int) -> Sequence[Consumer]:
        """Return standard consumers that are yet to be made. Call it before any agent is."""
        self._agent_numbers = itertools.count(count + 1)
        return _Promised(count, self._make_consumers)

    def _gather(self) -> None:
        if isinstance(promised := self.consumers, _Promised):
            promised.made()

    def _make_consumers(self) -> list[Consumer]:
        """Make them as if that had been done first: the other agents move behind them."""
        indices, self.consumers = range(len(self.consumers)), ()
        others, later_numbers = list(self.agents), self._agent_numbers
        numbers = [agent.unique_id for agent in others]
        self._agent_numbers = itertools.chain(range(1, len(indices) + 1), numbers)
        for agent in others:
            self.deregister_agent(agent)
        with no_collection():
            self.consumers = consumers = [Consumer(self, self.fleet, index) for index in indices]
        for agent in others:
            self.register_agent(agent)
        self._agent_numbers = later_numbers
        return consumers


class _Promised(Sequence[Consumer]):
    """Knows the number of consumers, and has them made for anything else."""

    def __init__(self, count: int, make: Callable[[], list[Consumer]]) -> None:
        self._count, self._make = count, make
        self._made: list[Consumer] | None = None

    def made(self) -> list[Consumer]:
        if self._made is None:
            self._made = self._make()
        return self._made

    def __len__(self) -> int:
        return self._count

    @overload
    def __getitem__(self, index: int) -> Consumer: ...
    @overload
    def __getitem__(self, index: slice) -> list[Consumer]: ...
    def __getitem__(self, index: int | slice) -> Consumer | list[Consumer]:
        return self.made()[index]

    def __iter__(self) -> Iterator[Consumer]:
        return iter(self.made())

    def __repr__(self) -> str:
        return repr(self.made())
