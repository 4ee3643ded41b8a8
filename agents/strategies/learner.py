"""A simple learner: it finds the most profitable of a few levels, knowing only its own profits."""

import numpy as np

# A level is taken to beat honesty if it does so by this many standard errors.
_CLEAR = 2.0


class Learner:
    """Tries each level twice in random order, and then goes on by Thompson sampling.

    It draws a plausible mean profit for each level, given the profits so far and their scatter,
    and plays the best. So it explores while it is unsure, and settles as it becomes sure.
    """

    def __init__(self, levels: int, rng: np.random.Generator) -> None:
        self.levels, self._rng = np.linspace(0.0, 1.0, levels), rng
        self._untried = [*rng.permutation(levels), *rng.permutation(levels)]
        self._profits: list[list[float]] = [[] for _ in range(levels)]
        self._playing = 0

    @property
    def has_tried_all(self) -> bool:
        """Whether it has two profits for each level."""
        return min(map(len, self._profits)) >= 2

    def choose(self) -> float:
        """Return the level to play next, from 0 for honest to 1."""
        if self._untried:
            self._playing = self._untried.pop()
        else:
            self._playing = int(self._rng.normal(*self._estimates()).argmax())
        return float(self.levels[self._playing])

    def learn(self, profit: float) -> None:
        """Take the profit of the level that it last chose."""
        self._profits[self._playing].append(profit)

    def best(self) -> float | None:
        """Return the level that it has learnt: 0 unless another is clearly better."""
        if not self.has_tried_all:
            return None
        means, errors = self._estimates()
        best = int(means.argmax())
        is_clear = means[best] - means[0] > _CLEAR * np.hypot(errors[best], errors[0]) + 1e-9
        return float(self.levels[best * is_clear])

    def _estimates(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each level's mean profit and its standard error, from their pooled variance."""
        counts = np.array([len(own) for own in self._profits])
        variance = counts @ [np.var(own) for own in self._profits] / (counts - 1).sum()
        return np.array([np.mean(own) for own in self._profits]), np.sqrt(variance / counts)
