"""The result of one run, in memory and as a folder."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from importlib.metadata import version
from pathlib import Path

import pandas as pd

from feederlab.core.notes import Note, noted, notes_of
from feederlab.results.history import Tables
from feederlab.results.saving import Contents
from feederlab.results.summary import ResultKind, Stamp, Summary
from feederlab.scenarios.schema.inputs import Input
from feederlab.scenarios.schema.scenario import FORMAT_VERSION, Scenario

GRID = "grid.json"
_PACKAGES = ("feederlab", "highspy", "mesa", "numpy", "pandapower", "pandas", "pyomo", "scipy")


@dataclass(frozen=True)
class Result:
    """What a run produced.

    Attributes:
        scenario: The scenario with every default resolved.
        summary: The scores.
        tables: The tables by name, such as `buses`, `steps` and `ledger`.
        grid_json: Returns the network in pandapower's format.
        inputs: The files that the run has read, with the part of each that it used.
    """

    scenario: Scenario = field(repr=False)
    summary: Summary
    tables: Mapping[str, pd.DataFrame] = field(repr=False)
    grid_json: Callable[[], str] = field(repr=False)
    inputs: Sequence[Input] = field(default=(), repr=False)

    @property
    def currency(self) -> str:
        """The code that labels its money."""
        return self.scenario.currency

    def filed(self) -> "Result":
        """Return it with the tables that grow with its days in temporary files."""
        return replace(self, tables=Tables(self.tables).filed())

    def save(self, folder: str | os.PathLike[str], csv: bool = False) -> None:
        """Write the result as a folder, with a CSV copy of each table if `csv`.

        Raises:
            FeederlabError: The folder holds anything but an earlier result.
        """
        self._contents().save(folder, csv)

    def write_into(self, folder: Path, csv: bool) -> None:
        """Write its files into an empty folder."""
        self._contents().write_into(folder, csv)

    def _contents(self) -> Contents:
        texts = {GRID: self.grid_json()}
        return Contents(self.summary, self.tables, self.scenario, self.inputs, texts)


def stamp(kind: ResultKind) -> Stamp:
    """Return the keys with which every summary says what it is, and what made it."""
    return {"result_kind": kind, "format_version": FORMAT_VERSION, "versions": package_versions()}


def package_versions() -> dict[str, str]:
    """Return the versions of the packages that decide a result."""
    return dict(_versions())


@cache
def _versions() -> dict[str, str]:
    return {package: version(package) for package in _PACKAGES}


def derived(
    result: Result,
    summary: Summary,
    notes: Iterable[Note] = (),
    consumers: Mapping[str, pd.Series] | None = None,
) -> Result:
    """Return a run with a new summary, further notes, and further columns of `consumers`."""
    tables = Tables(result.tables)
    if consumers:
        # The copy shares the old columns, which for a million homes are large.
        tables["consumers"] = table = tables["consumers"].copy(deep=False)
        for name, column in consumers.items():
            table[name] = column
    summary = {**summary, **noted([*notes_of(summary), *notes])}
    return replace(result, summary=summary, tables=tables)
