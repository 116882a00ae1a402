"""Runs a study's tasks in parallel, and keeps each result so that a sweep can resume."""

import hashlib
import json
import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import (
    BrokenExecutor,
    CancelledError,
    Executor,
    ProcessPoolExecutor,
    as_completed,
)
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from importlib.metadata import version
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, TypeAlias

from threadpoolctl import threadpool_limits

from crowdcache.scenario import Scenario, Setup, prepare
from med_input import InputError

FORMAT = 1
CONNECT_SECONDS = 20

Row: TypeAlias = dict[str, Any]
Progress: TypeAlias = Callable[[int, int, float], None]
"""Is told how many tasks are done, of how many, and what share of the work that is."""


@dataclass(frozen=True)
class Case:
    """One draw of the paper's base case, and the error that counts as converged."""

    agents: int
    seed: int
    gamma: float
    tol: float

    def setup(self, **options: Any) -> Setup:
        return prepare(Scenario(**asdict(self) | options))


@dataclass(frozen=True)
class Task:
    """`function(case, **arguments)`: it gives the same rows wherever and whenever it runs.

    `weight` is its rough cost, by which the longest tasks start first and progress is shown.
    """

    function: Callable[..., list[Row]]
    case: Case
    arguments: dict[str, Any] = field(default_factory=dict)
    weight: float = 1.0

    def __call__(self) -> list[Row]:
        # The tasks already fill the cores, and one thread makes CPU times comparable.
        with threadpool_limits(1):
            rows = self.function(self.case, **self.arguments)
        return [asdict(self.case) | row for row in rows]

    @property
    def key(self) -> str:
        name = f"{self.function.__module__}.{self.function.__name__}"
        call = json.dumps([version("crowdcache"), name, asdict(self.case), self.arguments])
        return hashlib.sha256(call.encode()).hexdigest()[:24]


@dataclass(frozen=True)
class Store:
    """A folder with a file for each finished task."""

    folder: Path

    def load(self, task: Task) -> list[Row] | None:
        """The task's rows, or None if it has yet to run or its file is damaged."""
        with suppress(FileNotFoundError, ValueError, LookupError, TypeError):
            saved = json.loads((self.folder / f"{task.key}.json").read_bytes())
            if saved["format"] == FORMAT:
                return list(saved["rows"])
        return None

    def save(self, task: Task, rows: list[Row]) -> None:
        partial = self.folder / f"{task.key}.{os.getpid()}.partial"
        partial.write_text(json.dumps({"format": FORMAT, "rows": rows}))
        partial.replace(self.folder / f"{task.key}.json")


def sweep(
    tasks: Sequence[Task], store: Store, progress: Progress, jobs: int | None, scheduler: str | None
) -> dict[str, list[Row]]:
    """Each task's rows by its key: from `store` if they are there, and saved to it if not."""
    finished = {task.key: rows for task in tasks if (rows := store.load(task)) is not None}
    missing = sorted((task for task in tasks if task.key not in finished), key=lambda t: -t.weight)
    if not missing:
        return finished
    work = sum(task.weight for task in tasks)
    left = sum(task.weight for task in missing)
    workers = min(jobs or _cores(), len(missing))
    with _dask(scheduler) if scheduler else _local(workers) as executor:
        with _deaf_children():
            running = {executor.submit(task): task for task in missing}
        progress(len(finished), len(tasks), 1 - left / work)
        for future in as_completed(running):
            task = running[future]
            finished[task.key] = future.result()
            store.save(task, finished[task.key])
            left -= task.weight
            progress(len(finished), len(tasks), 1 - left / work)
    return finished


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def _deaf_children() -> Iterator[None]:
    """Processes started in here never hear Ctrl-C, so it prints no traceback from each."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def _local(workers: int) -> Iterator[Executor]:
    """Worker processes that end with this block or this process, even in mid-task."""
    context = multiprocessing.get_context("spawn")
    watched, lifeline = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(workers, context, initializer=_watch, initargs=(watched,))
    with watched, pool, lifeline:
        try:
            yield pool
        except BrokenExecutor:
            raise ChildProcessError(
                "a worker died, perhaps for lack of memory; run again with fewer --jobs to resume"
            ) from None


def _watch(lifeline: Connection) -> None:
    def exit_when_cut() -> None:
        lifeline.poll(None)
        os._exit(0)

    threading.Thread(target=exit_when_cut, daemon=True).start()


@contextmanager
def _dask(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'crowdcache[dask]'") from None
    # It would log a traceback for each failure that gets a line of its own below.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {address}: no Dask scheduler answers ({error})") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=CONNECT_SECONDS)
        except TimeoutError:
            raise InputError(f"--scheduler {address} has no workers") from None
        try:
            yield client.get_executor(pure=False)
        except (CancelledError, KilledWorker):
            raise ConnectionError(
                f"the cluster at {address} lost its scheduler or workers; run again to resume"
            ) from None
