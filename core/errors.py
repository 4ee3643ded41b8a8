"""The exceptions feederlab raises on purpose."""

import difflib
from collections.abc import Iterable

_MOST_NAMED = 60


class FeederlabError(Exception):
    """Base of every error whose message is meant for the user."""


class InputError(FeederlabError):
    """A scenario, file or argument is wrong. The message names the place and the cure."""


class NotApplicableError(FeederlabError):
    """A mechanism cannot run on this scenario."""


class PowerFlowError(FeederlabError):
    """The AC power flow has no solution."""


class SolverError(FeederlabError):
    """An optimisation ended without an answer."""


class InfeasibleError(FeederlabError):
    """A market cannot meet its need. The message says where and by how much."""


def did_you_mean(name: str, valid: Iterable[str]) -> str:
    """Return the question for the nearest valid name, with a space after it; or an empty text."""
    by_lower = {candidate.lower(): candidate for candidate in sorted(valid)}
    close = difflib.get_close_matches(name.lower(), by_lower, n=1, cutoff=0.4)
    return f"Did you mean '{by_lower[close[0]]}'? " if close else ""


def nearest_name(name: str, valid: Iterable[str]) -> str:
    """Return the advice for a name that is not among the valid ones."""
    names = sorted(valid)
    if not names:
        return "There is none to choose from."
    guess = did_you_mean(name, names)
    more = f" and {len(names) - _MOST_NAMED:,} more" * (len(names) > _MOST_NAMED)
    return f"{guess}Valid names: {', '.join(names[:_MOST_NAMED])}{more}."
