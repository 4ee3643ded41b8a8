"""A comparison or a search for the hosting capacity, in a process that can be stopped."""

import os
import shutil
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from feederlab.core.currency import in_its_currency
from feederlab.core.errors import FeederlabError
from feederlab.report import hosting_page
from feederlab.report.verdict import answer
from feederlab.results.folders import REPORT
from feederlab.results.shared_names import with_theirs
from feederlab.scenarios.schema.scenario import Scenario
from feederlab.studies.compare.comparison import run_comparison
from feederlab.studies.compare.sensitivity import with_sensitivity
from feederlab.studies.execution.driver import Driver
from feederlab.studies.execution.job import register_packed
from feederlab.studies.execution.packing import packed_plug_ins
from feederlab.studies.execution.processes import new_process
from feederlab.studies.hosting import find_hosting

# What a finished study offers, and where in its folder that is.
DOWNLOADS = {REPORT: f"results/{REPORT}", "results.zip": "results.zip"}
_PROGRESS, _EVERY_S = "progress.txt", 0.2


@dataclass(frozen=True)
class Question:
    """What to study: the hosting capacity `of` a kind of device, or else a comparison.

    If it `redraws`, drawn charging sessions take the place of the scenario's own.
    """

    designs: Sequence[str]
    seeds: int = 1
    of: str | None = None
    sensitivity: bool = False
    redraws: bool = False

    def command(self) -> str:
        """Return the command that does the same."""
        verb = f"hosting scenario.yaml --of {self.of}" if self.of else "compare scenario.yaml"
        words = ["feederlab", verb, f"--mechanisms {','.join(self.designs)}"]
        if self.seeds > 1:
            words.append(f"--seeds {self.seeds}")
        if self.sensitivity:
            words.append("--sensitivity")
        if self.redraws:
            words.append("--set data.sessions=null")
        return " ".join(words)


class Study:
    """Starts at once. When it has ended, it has a `headline` or an `error`."""

    def __init__(self, scenario: Scenario, question: Question, folder: Path) -> None:
        self.scenario = scenario
        self.question = question
        self.folder = Path(tempfile.mkdtemp(dir=folder))
        self._is_cancelled = False
        task = scenario.model_dump(mode="json"), packed_plug_ins(), question, self.folder
        self._process = new_process()
        self._future = self._process.submit(_study, *task)
        self._future.add_done_callback(lambda _: self._process.shutdown(wait=False))

    @property
    def is_running(self) -> bool:
        """Whether it has neither ended nor been cancelled."""
        return not (self._is_cancelled or self._future.done())

    @property
    def headline(self) -> str:
        """The answer, if there is one."""
        return "" if self.is_running or self.error else str(self._future.result())

    @property
    def error(self) -> FeederlabError | None:
        """Why it has ended without an answer, if it has."""
        if self._is_cancelled:
            return FeederlabError("The study was cancelled.")
        if self.is_running or (error := self._future.exception()) is None:
            return None
        if isinstance(error, FeederlabError):
            return error
        return FeederlabError(f"{type(error).__name__}: {error}")

    def progress(self) -> tuple[float, str]:
        """Return the share that is done, and what it is doing."""
        with suppress(OSError, ValueError):
            share, words = (self.folder / _PROGRESS).read_text(encoding="utf-8").split(" ", 1)
            return float(share), words
        return 0.0, "Starting"

    def cancel(self) -> None:
        """Stop it with all its workers, and delete what it has written."""
        is_running = self.is_running
        self._is_cancelled = True
        if is_running:
            self._process.shutdown(kill_workers=True)
        shutil.rmtree(self.folder, ignore_errors=True)


def _study(fields: Mapping[str, Any], plug_ins: list[bytes], asked: Question, folder: Path) -> str:
    """Do a study in a process of its own, and return its headline."""
    # What a killed process leaves behind then goes with the folder.
    os.environ["TMPDIR"] = tempfile.tempdir = str(folder)
    for packed in plug_ins:
        register_packed(packed)
    study = _hosting if asked.of else _comparison
    out = folder / "results"
    headline = study(Scenario.model_validate(fields), asked, _ProgressFile(folder), out)
    shutil.make_archive(str(out), "zip", out)
    return headline


@in_its_currency
def _comparison(scenario: Scenario, asked: Question, tell: Callable[..., None], out: Path) -> str:
    runs = len(asked.designs) * asked.seeds
    finished: list[str] = []

    def on_step(name: str, done: int, total: int) -> None:
        share = (len(finished) + done / total) / runs
        tell(share, f"Running {name}; {len(finished)} of {runs} runs are done")
        if done == total:
            finished.append(name)

    def on_run(done: int, total: int) -> None:
        tell(done / max(total, 1), f"Varying the assumptions; {done} of {total} runs are done")

    comparison = run_comparison(scenario, asked.designs, asked.seeds, on_step)
    if asked.sensitivity:
        with Driver() as driver:
            comparison = with_sensitivity(comparison, asked.seeds, on_run, driver)
    tell(1.0, "Writing the report", at_once=True)
    comparison.each(with_theirs).save(out)
    return answer(comparison)[0]


def _hosting(scenario: Scenario, asked: Question, tell: Callable[..., None], out: Path) -> str:
    done: dict[str, int] = {"runs": 0}

    def on_progress(what: str, count: int, _: int) -> None:
        done[what] = count
        words = f"{done['runs']} runs so far; {done['designs']} of {len(asked.designs)} designs"
        tell(done["designs"] / len(asked.designs), f"{words} have their answer", at_once=True)

    with Driver() as driver:
        result = find_hosting(
            scenario, str(asked.of), asked.designs, asked.seeds, {}, driver, on_progress
        )
    result.save(out)
    return hosting_page.headline(result)


class _ProgressFile:
    """Leaves word of the progress in a file, a few times a second."""

    def __init__(self, folder: Path) -> None:
        self._write = partial((folder / _PROGRESS).write_text, encoding="utf-8")
        self._last = 0.0

    def __call__(self, share: float, words: str, at_once: bool = False) -> None:
        if at_once or time.monotonic() > self._last + _EVERY_S:
            self._write(f"{share} {words}")
            self._last = time.monotonic()
