"""Runs many independent tasks, on local cores or a Dask cluster, and never the same one twice."""

import hashlib
import json
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

from ecgcs_decoder import count_jobs, map_in_order, one_blas_thread

from ..atomic import write_bytes

_QUEUED_PER_THREAD = 4  # tasks that are submitted ahead, for each thread of a cluster


class Task(NamedTuple):
    """`function(data, *arguments)` returns something that JSON can hold.

    `data` may be large and shared by consecutive tasks. A stored result is found again by
    `data_key`, which must identify the contents of `data`, and by the `repr` of the arguments.
    """

    function: Callable[..., Any]
    data: Any
    data_key: str
    arguments: tuple[Any, ...]


@cache
def code_digest() -> str:
    """Return a fingerprint of the installed code and priors, which any result may depend on."""
    digest = hashlib.sha256()
    for package in ("ecgcs_encoder", "ecgcs_decoder", "ecgcs_sim", "ecgcs"):
        for path in sorted(Path(str(files(package))).rglob("*"), key=Path.as_posix):
            if path.suffix in (".py", ".npz", ".json"):
                digest.update(path.read_bytes())
    return digest.hexdigest()


def _call(function: Callable[..., Any], data: Any, arguments: tuple[Any, ...], code: str) -> str:
    if code != code_digest():
        raise ValueError("a worker runs another version of ecgcs; install the same one everywhere")
    with one_blas_thread():
        return json.dumps(function(data, *arguments))


@contextmanager
def _dask_client(scheduler: str | None) -> Iterator[Any]:
    """Connect to a Dask scheduler, and wait until it has a worker."""
    try:
        from distributed import Client
    except ImportError:
        raise ValueError(
            "--scheduler needs Dask; run pip install '.[dask]' in the ecgcs checkout"
        ) from None
    try:
        client: Any = Client(scheduler, timeout="10s", set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"no Dask scheduler answers at {scheduler}; check the address") from error
    with client:
        try:
            client.wait_for_workers(1, timeout=60)
        except TimeoutError:
            raise ValueError("the Dask scheduler has no workers; start some") from None
        yield client


class Runner:
    """Keeps each finished task's result in `folder`, so that a run resumes where it stopped."""

    def __init__(self, folder: Path, jobs: int | None = None, scheduler: str | None = None) -> None:
        self._folder = folder
        self._jobs = count_jobs(jobs)
        self._scheduler = scheduler

    def _path(self, task: Task) -> Path:
        identity = (code_digest(), task.function.__qualname__, task.data_key, task.arguments)
        return self._folder / f"{hashlib.sha256(repr(identity).encode()).hexdigest()[:32]}.json"

    def _stored(self, task: Task) -> str | None:
        try:
            text = self._path(task).read_text()
            json.loads(text)
        except (OSError, ValueError):
            return None
        return text

    def _run_here(self, task: Task) -> str:
        text = self._stored(task)
        if text is None:
            text = _call(task.function, task.data, task.arguments, code_digest())
            write_bytes(self._path(task), text.encode())
        return text

    def _run_on_cluster(self, tasks: Iterable[Task]) -> Iterator[str]:
        with _dask_client(self._scheduler) as client:
            ahead = _QUEUED_PER_THREAD * sum(client.nthreads().values())
            running: deque[tuple[Task, Any]] = deque()  # each with its stored result or a future
            sent_key = sent_data = None
            for task in tasks:
                result = self._stored(task)
                if result is None:
                    if sent_key != task.data_key:  # sent once, so workers need no shared disk
                        sent_key = task.data_key
                        sent_data = client.scatter([task.data], hash=False)[0]
                    result = client.submit(
                        _call, task.function, sent_data, task.arguments, code_digest(), pure=False
                    )
                running.append((task, result))
                if len(running) > ahead:
                    yield self._collect(*running.popleft())
            while running:
                yield self._collect(*running.popleft())

    def _collect(self, task: Task, result: Any) -> str:
        if not isinstance(result, str):
            result = result.result()
            write_bytes(self._path(task), result.encode())
        return result

    def run(self, tasks: Iterable[Task]) -> Iterator[Any]:
        """Yield the results in the tasks' order."""
        if self._scheduler is None:
            return map(json.loads, map_in_order(self._run_here, tasks, self._jobs))
        return map(json.loads, self._run_on_cluster(tasks))
