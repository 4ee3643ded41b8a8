"""Runs of one scenario that learners step through, whichever library drives them."""

from collections.abc import Mapping, Sequence
from typing import Any

from feederlab.core.errors import FeederlabError, InputError
from feederlab.engine.model import FeederModel
from feederlab.learning.seats import seat_learners
from feederlab.results.result import Result
from feederlab.scenarios.schema import Scenario


class Episodes:
    """The present episode, and the way to the next.

    Attributes:
        model: That of the present episode. It knows everything, so a policy must not read it.
        seats: The learners, by name.
    """

    def __init__(
        self,
        settings: Scenario,
        mechanism: str | None,
        learners: Sequence[str] | str | None,
        violation_eur: float,
        is_single: bool = False,
    ) -> None:
        self._settings, self._mechanism, self._violation_eur = settings, mechanism, violation_eur
        self._next_seed, self._is_reset = settings.seed, False
        self.model = FeederModel(settings, mechanism)
        if is_single and learners is None:
            learners = "aggregator_1" if self.model.gaming.allowed else None
        self._seat(learners)
        if is_single and len(self.seats) > 1:
            raise InputError("gym_env takes one learner; parallel_env takes several")

    @property
    def is_over(self) -> bool:
        """Whether the run has ended."""
        return self.model.steps_done == self.model.clock.steps

    def reset(self, seed: int | None) -> dict[str, Any]:
        """Begin a run with a seed, or with the one after the last; return the observations."""
        seed = self._next_seed if seed is None else int(seed)
        if self._is_reset or seed != self.model.settings.seed:
            settings = self._settings.model_copy(update={"seed": seed})
            self.model = FeederModel(settings, self._mechanism)
            self._seat(list(self.seats))
        self._next_seed, self._is_reset = seed + 1, True
        return self._observe()

    def step(self, actions: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, float]]:
        """Run a step with every learner's action; return the observations and rewards."""
        if not self._is_reset or self.is_over:
            raise FeederlabError("no episode is running; call reset first")
        if actions.keys() != self.seats.keys():
            raise InputError(f"give an action for each of {', '.join(self.seats)}, and no other")
        for name, seat in self.seats.items():
            seat.act(actions[name])
        self.model.step()
        rewards = {name: seat.reward() for name, seat in self.seats.items()}
        return self._observe(), rewards

    def result(self) -> Result:
        """Return the tables and the summary of the episode that has just ended."""
        if not self.is_over:
            raise FeederlabError("the episode is still running; step it to its end first")
        return self.model.simulate()

    def _seat(self, learners: Sequence[str] | str | None) -> None:
        self.seats = {own.name: own for own in seat_learners(self.model, learners)}
        for seat in self.seats.values():
            seat.keep_books(self._violation_eur)

    def _observe(self) -> dict[str, Any]:
        if not self.is_over:
            self.model.begin_step()
        return {name: seat.observe() for name, seat in self.seats.items()}
