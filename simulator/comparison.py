"""Several mechanisms on one scenario."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from feederlab.folders import REPORT, check_folder, check_page, our_summary, replacing
from feederlab.results import Result
from feederlab.scenarios.schema import Scenario


@dataclass(frozen=True)
class Comparison:
    """The runs of a comparison.

    Attributes:
        results: The result of each mechanism that ran.
        failures: Why each of the others did not.
    """

    scenario: Scenario = field(repr=False)
    results: dict[str, Result]
    failures: dict[str, str]

    @property
    def table(self) -> pd.DataFrame:
        """The summaries' numbers, one row for each mechanism."""
        rows = {name: result.summary for name, result in self.results.items()}
        table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("mechanism")
        optional = [name for name in ("rank", "welfare_gain", "gain_share") if name in table]
        table = table.astype(dict.fromkeys(optional, float))
        return table.select_dtypes("number").drop(columns="format_version")

    def save(self, folder: str | os.PathLike[str], csv: bool = False) -> None:
        """Write `report.html`, and each run in a folder named after its mechanism.

        The runs of an earlier comparison in that folder go with its report.
        """
        from feederlab.report.page import comparison_page

        folder = Path(folder)
        check_comparison_folder(folder, self.results)
        outdated = [own for own in _earlier_runs(folder) if own.name not in self.results]
        with replacing(
            [*(folder / name for name in self.results), folder / REPORT], outdated
        ) as new:
            for result, own in zip(self.results.values(), new, strict=False):
                own.mkdir()
                result.write_into(own, csv)
            new[-1].write_text(comparison_page(self), encoding="utf-8")


def check_comparison_folder(folder: Path, mechanisms: Iterable[str]) -> None:
    """Refuse a folder in which a comparison would overwrite something that is no result."""
    check_page(folder / REPORT)
    for own in (*(folder / name for name in mechanisms), *_earlier_runs(folder)):
        check_folder(own)


def _earlier_runs(folder: Path) -> list[Path]:
    """Return the folders of the runs that an earlier comparison has ranked here."""
    inside = sorted(folder.iterdir()) if folder.is_dir() else []
    summaries = ((path, our_summary(path)) for path in inside if not path.is_symlink())
    return [path for path, own in summaries if "rank" in own and own.get("mechanism") == path.name]
