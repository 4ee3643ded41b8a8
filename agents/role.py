"""The base of all agents that a user may subclass, and the choice of a class for each role."""

import difflib
import inspect
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, TypeVar

import mesa

from feederlab.core.errors import InputError

# All agents of a class are asked alike, so a million consumers need not all be watched.
_MOST_WATCHED = 100


class Role(mesa.Agent):
    """An agent whose decisions a subclass can override."""


Played = TypeVar("Played", bound=Role)


class Cast:
    """Makes each role's agents, and notices the overrides that a design never calls."""

    def __init__(self, model: mesa.Model, classes: Sequence[type[Role]]) -> None:
        """Of several `classes` for one role, the last plays it."""
        for own in classes:
            if not (isinstance(own, type) and issubclass(own, Role)):
                raise InputError(
                    f"roles: {own!r} is no subclass of Consumer, Aggregator, Csp, Vpp, Supplier, "
                    "Dso or MarketOperator; give the class itself, not an agent or a name"
                )
        self._model, self._classes = model, list(classes)
        self._watched = Counter(dict.fromkeys(classes, 0))
        self._called: set[tuple[type, str]] = set()

    def of(self, role: type[Played]) -> type[Played]:
        """Return the class that plays a role."""
        return next((own for own in reversed(self._classes) if issubclass(own, role)), role)

    def make(self, role: type[Played], *arguments: Any) -> Played:
        """Return a new agent of a role, given its arguments after the model."""
        agent = self.of(role)(self._model, *arguments)
        self.watch(agent)
        return agent

    def watch(self, agent: Role) -> None:
        """Notice the first call of each method that the user has given an agent."""
        self._watched[type(agent)] += 1
        if self._watched[type(agent)] <= _MOST_WATCHED:
            for name in _own_methods(type(agent)):
                self._watch_method(agent, name)

    def notes(self, design: str) -> Iterator[str]:
        """Yield a note for each override that was never called, misspelt ones included."""
        for own in self._watched:
            role = _role_of(own)
            known = [name for name in dir(role) if not name.startswith("_")]
            for name in _own_methods(own):
                meant = difflib.get_close_matches(name, known, 1, 0.8)
                if (own, name) in self._called or not meant:
                    continue
                why = f"{design} did not ask for it in this run"
                if name not in known:
                    why = f"{role.__name__} has no such method. Did you mean {meant[0]}"
                elif not self._watched[own]:
                    why = f"no agent of that class takes part under {design}"
                end = "." if name in known else "?"
                yield f"{own.__name__}.{name} was never called, and so has no effect: {why}{end}"

    def _watch_method(self, agent: Role, name: str) -> None:
        def first_call(*arguments: Any, **named: Any) -> Any:
            self._called.add((type(agent), name))
            agent.__dict__.pop(name, None)
            answer = getattr(agent, name)(*arguments, **named)
            standard = getattr(_role_of(type(agent)), name, None)
            wanted = getattr(standard, "__annotations__", {}).get("return")
            if answer is None and wanted is not None:
                raise InputError(
                    f"{type(agent).__name__}.{name} returned nothing; return its decision, or "
                    f"super().{name}(...) for the standard one"
                )
            return answer

        setattr(agent, name, first_call)


def _role_of(own: type) -> type:
    """Return the built-in class that a user's class derives from."""
    return next(base for base in own.__mro__ if base.__module__.startswith("feederlab.agents."))


def _own_methods(own: type) -> list[str]:
    """Return the public methods that a class has from the user's code."""
    theirs = own.__mro__[: own.__mro__.index(_role_of(own))]
    found = (pair for base in theirs for pair in vars(base).items())
    return sorted({n for n, member in found if inspect.isfunction(member) and n[0] != "_"})
