"""The exceptions feederlab raises on purpose."""

import difflib
import os
from collections.abc import Callable, Container, Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

_MOST_NAMED = 60
_MOST_ERRORS_SHOWN = 10


class Override(NamedTuple):
    """Where a value was given, if not in a file: under a `key` of an API function's `argument`."""

    key: str
    argument: str = "overrides"

    def __str__(self) -> str:
        return f'{self.argument}["{self.key}"]'


class FeederlabError(Exception):
    """Base of every error whose message is meant for the user.

    The message is made from the attributes last, so that no code has to read or rewrite it.

    Attributes:
        problem: What is wrong and how to mend it, without the file and the line.
        field: The dotted name of the setting that is wrong, or that names the wrong file.
        file: The file that is wrong.
        line: Its line, counted from 1.
        override: The override that gave the wrong value, if no file did.
        cures: The dotted names of the settings that would mend it, if there are any. The command
            line shows them as flags, and the dashboard as controls.
        suggestions: Values that the first of those could take, as a user would type them.
        excerpt: The file's first rows as they were split into cells, if it is a table.
        others: Further errors that were found at the same time.
        unlisted: How many more were found, if there were too many to keep.
    """

    def __init__(
        self,
        *problem: object,
        field: str | None = None,
        file: str | os.PathLike[str] | None = None,
        line: int | None = None,
        override: Override | None = None,
        cures: Iterable[str] = (),
        suggestions: Iterable[str] = (),
    ) -> None:
        super().__init__(*problem)
        self.problem = super().__str__()
        self.field = field
        self.file = None if file is None else os.fspath(file)
        self.line = None if line is None else int(line)
        self.override = override
        self.cures = tuple(cures)
        self.suggestions = tuple(suggestions)
        self.excerpt = ""
        self.others: tuple[FeederlabError, ...] = ()
        self.unlisted = 0

    def __str__(self) -> str:
        return self.message()

    @property
    def errors(self) -> tuple["FeederlabError", ...]:
        """This error, and the others that were found with it."""
        return (self, *self.others)

    def message(self, name_override: Callable[[Override], str] = str) -> str:
        """Return the text for the user, with a line for each error.

        Args:
            name_override: Words an override as the user gave it, such as `--set days`.
        """
        shown = self.errors[:_MOST_ERRORS_SHOWN]
        lines = [error._placed_problem(name_override) for error in shown]
        if more := len(self.errors) - len(shown) + self.unlisted:
            lines.append(f"and {more:,} more")
        return "\n".join(filter(None, [*lines, self.excerpt]))

    def _placed_problem(self, name_override: Callable[[Override], str]) -> str:
        if self.override is not None:
            return f"{name_override(self.override)}: {self.problem}"
        if self.file is None:
            return self.problem
        place = self.file if self.line is None else f"{self.file} line {self.line}"
        return f"{place}: {self.problem}"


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


def all_at_once(errors: Iterable[InputError]) -> InputError:
    """Return the first error, with all others that differ from it."""
    by_content = {
        (error.file, error.line, error.override, error.problem): error for error in errors
    }
    first, *others = by_content.values()
    first.others = tuple(others)
    return first


@contextmanager
def in_file(file: str | os.PathLike[str], line: int | None = None) -> Iterator[None]:
    """Give an error of the block this file and line, unless it has a place already."""
    try:
        yield
    except FeederlabError as raised:
        for error in raised.errors:
            if error.file is None and error.override is None:
                error.file = os.fspath(file)
                error.line = error.line or line
        raise


@contextmanager
def in_section(section: str, field: str | None = None) -> Iterator[None]:
    """Count the field and the cures of an error of the block from a section of the scenario.

    A reader knows no scenario and asks for `unit`. In `data.prices`, that is `data.prices.unit`.
    An error whose field lies in the section already has its full names, and is left alone.

    Args:
        section: Its dotted name.
        field: The one of its fields that is meant by an error that names none.
    """
    try:
        yield
    except FeederlabError as raised:
        for error in raised.errors:
            if not f"{error.field}.".startswith(f"{section}."):
                name = error.field or field
                error.field = f"{section}.{name}" if name else section
                error.cures = tuple(f"{section}.{cure}" for cure in error.cures)
        raise


@contextmanager
def in_argument(argument: str, keys: Container[str]) -> Iterator[None]:
    """Say that these keys of the block's overrides came from another argument, such as `vary`."""
    try:
        yield
    except FeederlabError as raised:
        for error in raised.errors:
            if error.override is not None and error.override.key in keys:
                error.override = Override(error.override.key, argument)
        raise


def did_you_mean(name: str, valid: Iterable[str]) -> str:
    """Return the question for the nearest valid name, with a space after it; or an empty text."""
    by_lower = {candidate.lower(): candidate for candidate in sorted(valid)}
    close = difflib.get_close_matches(name.lower(), by_lower, n=1, cutoff=0.5)
    return f"Did you mean '{by_lower[close[0]]}'? " if close else ""


def nearest_name(name: str, valid: Iterable[str]) -> str:
    """Return the advice for a name that is not among the valid ones."""
    names = sorted(valid)
    if not names:
        return "There is none to choose from."
    guess = did_you_mean(name, names)
    more = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
    return f"{guess}Valid names: {', '.join(names[:_MOST_NAMED])}{more}."
