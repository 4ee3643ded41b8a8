"""Mesa's register of agents, in which standard consumers are made when someone looks for them.

A standard `Consumer` only shows its entries in the fleet's arrays, so a run does not need it. A
million of them take seconds to make, and half a gigabyte.
"""

import itertools
from collections.abc import Iterator
from typing import Any

import mesa

from feederlab.agents.consumer import Consumer
from feederlab.core.garbage import no_collection


class Roster(mesa.Model):
    """A Mesa model whose first agents are its consumers.

    Attributes:
        consumer_count: The number of consumers.
    """

    def __init__(self, seed: int) -> None:
        self.consumer_count = 0
        self._consumers: list[Consumer] | None = []
        super().__init__(rng=seed)
        self._agent_numbers: Iterator[int] = itertools.count(1)

    @property
    def consumers(self) -> list[Consumer]:
        """The consumer agents, by index."""
        return self._gather()

    @consumers.setter
    def consumers(self, consumers: list[Consumer]) -> None:
        self._consumers, self.consumer_count = consumers, len(consumers)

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

    def _promise_consumers(self, count: int) -> None:
        """Leave standard consumers to be made when they are wanted. Call it before any agent is."""
        self._consumers, self.consumer_count = None, count
        self._agent_numbers = itertools.count(count + 1)

    def _gather(self) -> list[Consumer]:
        """Return the consumers. If they are made now, the other agents move behind them."""
        if self._consumers is not None:
            return self._consumers
        indices, self._consumers = range(self.consumer_count), []
        others, later_numbers = list(self.agents), self._agent_numbers
        numbers = [agent.unique_id for agent in others]
        self._agent_numbers = itertools.chain(range(1, len(indices) + 1), numbers)
        for agent in others:
            self.deregister_agent(agent)
        with no_collection():
            self.consumers = [Consumer(self, self.fleet, index) for index in indices]
        for agent in others:
            self.register_agent(agent)
        self._agent_numbers = later_numbers
        return self.consumers
