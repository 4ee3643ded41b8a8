"""Settles a name that both a design and feederlab give to a figure or a table.

The user finds the design's own under that name, and feederlab's under `feederlab_<name>`. So a
figure that a later release adds takes nothing from a plug-in. Rankings and reports work on
`with_ours`, in which feederlab's has the name. Both views are the result itself if none is shared.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from feederlab.results.history import Tables
from feederlab.results.result import Result

OURS, THEIRS = "feederlab_", "the design's "
# A result is opened and ranked by these, so a design's own goes under `design_<name>`.
RESERVED = ("format_version", "mechanism", "steps", "system_cost", "whole_run_cost")


def with_ours(result: Result) -> Result:
    """Return a result in which feederlab's figures and tables have their names."""
    return _turned(result, OURS, THEIRS)


def with_theirs(result: Result) -> Result:
    """Return a result in which the design's figures and tables have their names."""
    return _turned(result, THEIRS, OURS)


def renamed(named: Mapping[str, Any], forward: str, back: str) -> dict[str, Any]:
    """Return the items with each `forward + name` as `name`, and that `name` as `back + name`."""
    return {new: named[old] for old, new in _new_names(named, forward, back).items()}


def _new_names(named: Mapping[str, Any], forward: str, back: str) -> dict[str, str]:
    shared = [name for name in named if f"{forward}{name}" in named]
    moved = {name: back + name for name in shared} | {forward + name: name for name in shared}
    return {name: moved.get(name, name) for name in named}


def _turned(result: Result, forward: str, back: str) -> Result:
    figures, tables = (_new_names(own, forward, back) for own in (result.summary, result.tables))
    if all(old == new for own in (figures, tables) for old, new in own.items()):
        return result
    summary = renamed(result.summary, forward, back)
    return replace(result, summary=summary, tables=Tables(result.tables).renamed(tables))
