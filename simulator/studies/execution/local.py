"""Workers on this machine: loky processes that do one job at a time."""

import atexit
import gc
import os
import tempfile
from collections import defaultdict
from concurrent.futures import BrokenExecutor, Future
from contextlib import suppress
from functools import cache
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from feederlab.core.errors import FeederlabError
from feederlab.results.filed_table import FiledTable, no_room_explained
from feederlab.results.history import Table, Tables
from feederlab.studies.execution.job import Job, do_job
from feederlab.studies.execution.outcome import Done, Failed, Outcome, worker_died
from feederlab.studies.execution.processes import new_process

# The processes that earlier studies have left, which spares the next study their imports. They are
# listed under their parent's id, as a fork of it inherits the list and cannot use them.
_LEFT_OVER: dict[int, list[Any]] = defaultdict(list)
# loky complains of an executor that outlives its own modules.
atexit.register(_LEFT_OVER.clear)


class _Reply(NamedTuple):
    """A job's outcome without its tables, and each table or the Parquet file that holds it."""

    outcome: Outcome
    tables: dict[str, pd.DataFrame | Path]


class _Lease(NamedTuple):
    """A busy process, and the idle ones to which it goes back."""

    process: Any
    idle: list[Any]


class LocalWorkers:
    """Up to `capacity` processes, each started when it is first needed.

    A user's code may leave anything behind in a process, and its files may change. So it runs only
    in processes that start and end with this study.
    """

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self._idle: list[Any] = []
        self._busy: dict[Future[_Reply], _Lease] = {}
        self._has_run_user_code = False
        self._folder: tempfile.TemporaryDirectory[str] | None = None

    def start(self, job: Job) -> Future[_Reply]:
        """Have a process begin a job."""
        self._has_run_user_code |= not job.is_built_in
        call = _serve, job, Path.cwd(), self._table_folder(job)
        choices = [self._idle, _LEFT_OVER[os.getpid()]] if job.is_built_in else [self._idle]
        for idle in choices:
            while idle:
                # One that was killed while idle is no fault of this job.
                with suppress(BrokenExecutor):
                    return self._submit(_Lease(idle.pop(), idle), call)
        try:
            return self._submit(_Lease(new_process(), self._idle), call)
        except (OSError, AssertionError) as error:
            # A worker of `multiprocessing.Pool` asserts that it has no children.
            refused = Future[_Reply]()
            failed = Failed(FeederlabError(f"no worker process can be started ({error})"))
            refused.set_result(_Reply(failed, {}))
            return refused

    def outcome(self, future: Future[_Reply]) -> Outcome:
        """Return the outcome of a job that has ended, and free its process."""
        lease, error = self._busy.pop(future, None), future.exception()
        if isinstance(error, BrokenExecutor):
            return worker_died()
        if lease:
            lease.idle.append(lease.process)
        if isinstance(error, FeederlabError):
            return Failed(error)
        if error:
            return Failed(FeederlabError(f"{type(error).__name__}: {error}"))
        outcome, tables = future.result()
        if isinstance(outcome, Failed) or not tables:
            return outcome
        return Done(outcome.summary, Tables({name: _opened(tables[name]) for name in tables}))

    def close(self) -> None:
        """Kill the processes that are busy, and leave the others to the next study or end them."""
        while self._busy:
            _, lease = self._busy.popitem()
            lease.process.shutdown(kill_workers=True)
        while self._idle:
            process = self._idle.pop()
            if self._has_run_user_code:
                process.shutdown(wait=False)
            else:
                _LEFT_OVER[os.getpid()].append(process)
        if self._folder:
            self._folder.cleanup()

    def _submit(self, lease: _Lease, call: tuple[Any, ...]) -> Future[_Reply]:
        future: Future[_Reply] = lease.process.submit(*call)
        self._busy[future] = lease
        return future

    def _table_folder(self, job: Job) -> Path | None:
        if not job.has_tables:
            return None
        self._folder = self._folder or tempfile.TemporaryDirectory(prefix="feederlab-")
        return Path(tempfile.mkdtemp(dir=self._folder.name))


def _serve(job: Job, working_folder: Path, table_folder: Path | None) -> _Reply:
    """Do a job in a worker."""
    os.chdir(working_folder)
    outcome = do_job(job)
    _freeze_once()
    if isinstance(outcome, Failed) or table_folder is None:
        return _Reply(outcome, {})
    return _Reply(Done(outcome.summary), _large_ones_filed(Tables(outcome.tables), table_folder))


@cache
def _freeze_once() -> None:
    """The first job has imported the libraries, which the collector need not search again."""
    gc.freeze()


def _large_ones_filed(tables: Tables, folder: Path) -> dict[str, pd.DataFrame | Path]:
    """Write each table that has several parts to a file, so that neither process holds it whole."""
    handed: dict[str, pd.DataFrame | Path] = {}
    for number, name in enumerate(tables):
        if len(list(islice(tables.parts(name), 2))) > 1:
            handed[name] = path = folder / f"{number}.parquet"
            with no_room_explained():
                tables.write(name, path)
        else:
            handed[name] = tables.read(name)
    return handed


def _opened(table: pd.DataFrame | Path) -> Table:
    if not isinstance(table, Path):
        return table
    with table.open("rb") as file:
        filed = FiledTable(file)
    table.unlink()
    return filed
