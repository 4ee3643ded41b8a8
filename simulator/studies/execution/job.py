"""One run or clearing, packed so that any machine with feederlab can do it."""

import copy
import gc
import os
import secrets
import shutil
import tempfile
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import cloudpickle

from feederlab.core.errors import FeederlabError, PowerFlowError
from feederlab.engine.model import FeederModel
from feederlab.engine.registry import register
from feederlab.readers.grids.converted import Reading
from feederlab.readers.grids.files import converted_format, grid_content
from feederlab.results.result import package_versions
from feederlab.results.shared_names import with_ours
from feederlab.results.summary import Collapse, Trial
from feederlab.scenarios.schema.attachments import names_a_file
from feederlab.scenarios.schema.case_loading import case_schema
from feederlab.scenarios.schema.scenario import FORMAT_VERSION, Scenario
from feederlab.studies.clear.clearing import clear_case
from feederlab.studies.execution.outcome import Done, Failed, Outcome
from feederlab.studies.run.reference import simulate

# Runs in one process share their grids and the solver, so a worker's threads take turns.
_TURN = threading.Lock()
_FOLDER_NAME = f"feederlab-{secrets.token_hex(8)}"


@dataclass(frozen=True)
class Job:
    """A scenario or case with every default resolved.

    Attributes:
        key: The same for two jobs only if all that decides their results is the same.
        version: That of feederlab, which the worker must have too.
        fields: The settings, as JSON would have them.
        files: The digest of each file that it names, by path.
        design: The pickled classes that the user has registered for it, each with its name.
        is_trial: Whether it only tests the feeder. It then needs no reference tariff, and a power
            flow without a solution is a finding rather than an error.
        has_tables: Whether its outcome is to bring the run's tables along.
        is_built_in: Whether it runs no code of the user's, registered or installed.
    """

    key: str
    version: str
    fields: dict[str, Any] = field(repr=False)
    files: dict[str, str]
    design: bytes = field(repr=False)
    is_trial: bool = False
    has_tables: bool = False
    is_built_in: bool = False


def do_job(job: Job, contents: Mapping[str, bytes] | None = None) -> Outcome:
    """Do a job. `contents` holds its files by digest, for a worker that cannot see our disk."""
    if (version := package_versions()["feederlab"]) != job.version:
        problem = f"a worker has feederlab {version}; install {job.version} there"
        return Failed(FeederlabError(problem))
    copies: dict[str, str] = {}
    try:
        with _TURN, ExitStack() as stack:
            # A local worker makes no folder, which it would leave behind when it is killed.
            if contents:
                folder = stack.enter_context(_scratch_folder())
                copies = _write_copies(job.files, contents, folder)
            return _run(job, with_paths(job.fields, lambda path: copies.get(path, path)))
    except Exception as error:
        # Whatever goes wrong in one run, in a user's own design too, must not stop the others.
        return Failed(_sendable(error, copies))
    finally:
        # A model and its agents refer to each other, so their arrays would linger.
        gc.collect()


def converted_grid(fields: dict[str, Any], path: str) -> bytes | None:
    """Return what stands for a path, if that is a job's grid and has to be converted."""
    grid = fields.get("grid") or {}
    if path != grid.get("source") or not converted_format(Path(path)):
        return None
    return grid_content(Path(path), Reading.of(grid))


def with_paths(
    fields: dict[str, Any], change: Callable[[str], str], section: str = ""
) -> dict[str, Any]:
    """Return a section with the path of each file that it names changed."""
    changed = dict(fields)
    for name, value in fields.items():
        if isinstance(value, dict):
            changed[name] = with_paths(value, change, name)
        elif names_a_file(name, value, section):
            changed[name] = change(value)
    return changed


def register_packed(design: bytes) -> None:
    """Make the classes of a `Job.design` known to this process."""
    if design:
        for name, plug_in in cloudpickle.loads(design):
            register(name)(plug_in)


def _run(job: Job, fields: dict[str, Any]) -> Done:
    register_packed(job.design)
    if "market" in fields:
        return Done(clear_case(case_schema(fields["market"]).model_validate(fields)).summary)
    settings = Scenario.model_validate(fields)
    if job.is_trial:
        return Done(_trial(settings))
    result = simulate(settings)
    return Done(result.summary, result.tables if job.has_tables else {})


def _trial(settings: Scenario) -> Trial:
    # A search looks at no home's bill, so the run that gains are shared against is spared.
    # Its devices are not today's, so it is not held against measurements either.
    data = settings.data.model_copy(update={"measured": None})
    settings = settings.model_copy(update={"outside_option": None, "data": data})
    try:
        if settings.tariff.recover_revenue:
            return simulate(settings).summary
        return with_ours(FeederModel(settings).simulate()).summary
    except PowerFlowError as error:
        return Collapse(format_version=FORMAT_VERSION, collapsed=str(error))


@contextmanager
def _scratch_folder() -> Iterator[Path]:
    """Yield an empty folder. Its path is the same for every job, so that a grid is read once."""
    folder = Path(tempfile.gettempdir(), f"{_FOLDER_NAME}-{os.getpid()}")
    folder.mkdir(mode=0o700)
    try:
        yield folder
    finally:
        shutil.rmtree(folder)


def _write_copies(
    files: Mapping[str, str], contents: Mapping[str, bytes], folder: Path
) -> dict[str, str]:
    """Write each file under its name, and return the copy's path by that of the original."""
    copies = {}
    for number, (path, digest) in enumerate(files.items()):
        target = folder / str(number) / Path(path).name
        target.parent.mkdir()
        target.write_bytes(contents[digest])
        copies[path] = str(target)
    return copies


def _sendable(error: Exception, copies: Mapping[str, str]) -> FeederlabError:
    """Return an error that can be pickled, and that names the user's files and not their copies."""
    sent = FeederlabError(f"{type(error).__name__}: {error}")
    if isinstance(error, FeederlabError):
        try:
            sent = copy.copy(error)
        except TypeError:
            # Like pickle, `copy` calls the class with the message alone. A subclass may want more.
            sent = FeederlabError(error.problem)
            vars(sent).update(vars(error))
    for part in sent.errors:
        for original, copied in copies.items():
            part.problem = part.problem.replace(copied, original)
            if part.file == copied:
                part.file = original
    return sent
