"""Has jobs done by local processes or by a Dask cluster, and yields each outcome as it comes."""

import os
import signal
import threading
import time
from collections import deque
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from pathlib import Path
from typing import Any, TypeAlias

from feederlab.core.errors import InputError
from feederlab.studies.job import Job, Outcome, converted_grid, execute

Outcomes: TypeAlias = Generator[tuple[Job, Outcome], None, None]
_DIED = "its worker died, as it does when memory runs out; use fewer workers or a smaller run"
_CONNECT_S = 10
_WAIT_FOR_WORKERS_S = 600


def on_processes(jobs: Sequence[Job], workers: int | None) -> Outcomes:
    """Run the jobs on `workers` local processes, by default one for each core."""
    import loky

    waiting, running = deque(jobs), dict[Future[Outcome], tuple[Job, Any]]()
    # A pool for each process, since a pool whose process dies loses all of its jobs.
    pools: list[Any] = []

    def start(pool: Any = None) -> None:
        if pool is None:
            pool = loky.ProcessPoolExecutor(1, initializer=_serve, initargs=(os.getpid(),))
            pools.append(pool)
        job = waiting.popleft()
        running[pool.submit(execute, job)] = job, pool

    try:
        for _ in range(min(workers or loky.cpu_count(), len(jobs))):
            start()
        while running:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                job, pool = running.pop(future)
                died = future.exception() is not None
                yield job, _DIED if died else future.result()
                if waiting:
                    start(None if died else pool)
    finally:
        for pool in pools:
            pool.shutdown(kill_workers=bool(running))


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the sweep, and end if it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def on_cluster(jobs: Sequence[Job], address: str) -> Outcomes:
    """Use a scheduler's workers. It gives the jobs of one that is lost to the others."""
    try:
        import distributed
    except ImportError:
        raise InputError("a cluster needs Dask: pip install distributed") from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address} ({error}); give the address that "
            "`dask scheduler` prints, such as tcp://127.0.0.1:8786"
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_WAIT_FOR_WORKERS_S)
        except TimeoutError:
            raise InputError(f"{address} has no workers; start `dask worker {address}`") from None
        paths = {digest: (path, job) for job in jobs for path, digest in job.files.items()}
        # As a task, not scattered: the scheduler can then send a file again after a loss.
        sent = {
            digest: client.submit(
                bytes, converted_grid(job.fields, path) or Path(path).read_bytes()
            )
            for digest, (path, job) in paths.items()
        }
        futures = {
            client.submit(
                execute, job, {own: sent[own] for own in job.files.values()}, pure=False
            ): job
            for job in jobs
        }
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                outcome = future.result()
            except distributed.KilledWorker:
                outcome = _DIED
            except Exception as error:
                raise InputError(
                    f"the cluster at {address} failed ({type(error).__name__}: {error}). Its "
                    "workers need the same Python and feederlab. Give the command again to go on"
                ) from error
            yield futures[future], outcome
