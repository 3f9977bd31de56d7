"""Where chunks are solved: in this process, in local worker processes, or on a Dask cluster."""

import abc
import contextlib
import itertools
import os
import pickle
import signal
import threading
import time
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from typing import Any, Protocol

import cloudpickle
import psutil

from fapure_jax import __version__
from fapure_jax.studies.outcomes import Columns, Status, unsolved
from fapure_sdp.arguments import as_count
from fapure_sdp.errors import FapureError, InputError
from fapure_sdp.limits import MAX_WORKERS, memory_budget, usable_cores

_START_SECONDS = 4  # to start a process and import JAX
_WORKER_BYTES = 1e9
_CONNECT_SECONDS = 30
# The sizes of the thread pools of XLA, of the BLAS libraries and of Clarabel.
_THREAD_VARIABLES = (
    "PJRT_NPROC",
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "RAYON_NUM_THREADS",
)

# The outcomes of a chunk, and the seconds that they took.
Solved = tuple[Columns, float]


class Job(Protocol):
    """A piece of work that can be pickled."""

    def __len__(self) -> int: ...
    def solve(self) -> Solved: ...
    def halves(self) -> list[Any]: ...


class Jobs(Protocol):
    """The jobs that are left, made as they are asked for."""

    def __iter__(self) -> Iterator[Any]: ...
    def __next__(self) -> Any: ...
    def seconds_saved(self, workers: int) -> float: ...


class Workers(abc.ABC):
    @abc.abstractmethod
    def solve(self, jobs: Jobs) -> Iterator[tuple[Any, Solved]]:
        """Each job with its outcomes, as they finish. Only a few jobs are taken ahead."""

    @abc.abstractmethod
    def close(self) -> None:
        """Drop the work in flight, and release what was started."""


def choose_workers(workers: Any, client: Any) -> Workers:
    """The place to run, from the arguments of `sweep` and `monte_carlo`."""
    if client is None:
        count = None if workers is None else as_count(workers, "workers", most=MAX_WORKERS)
        return LocalWorkers(count)
    if workers is not None:
        raise InputError("Give either a number of local workers or a Dask scheduler, not both.")
    return DaskWorkers(client)


class LocalWorkers(Workers):
    """This process, until the work that is left repays starting one process for each core.

    loky starts a fresh interpreter, so JAX is never forked, and does not import the user's
    script there, so that needs no `__main__` guard.
    """

    def __init__(self, count: int | None) -> None:
        import jax
        import loky

        self.cores = min(loky.cpu_count(), usable_cores())
        self.memory = memory_budget(all_workers=True)
        fitting = max(1, min(self.cores, int(self.memory / _WORKER_BYTES)))
        self.count = count or (fitting if jax.default_backend() == "cpu" else 1)
        self.at_once = count is not None
        self.pool: Any = None

    def solve(self, jobs: Jobs) -> Iterator[tuple[Job, Solved]]:
        while self.pool is None and not self._worth_starting(jobs):
            if (job := next(jobs, None)) is None:
                return
            yield job, job.solve()
        flying: dict[Future[Solved], Job] = {}
        while True:
            for job in itertools.islice(jobs, 2 * self.count - len(flying)):
                flying[self._submit(job)] = job
            if not flying:
                return
            done = wait(flying, return_when=FIRST_COMPLETED).done
            for future in done:
                if not isinstance(future.exception(), BrokenExecutor):
                    yield flying.pop(future), future.result()
            if not done.isdisjoint(flying):
                self.close()
                for job in flying.values():
                    yield from self._solve_alone(job)
                flying.clear()

    def _worth_starting(self, jobs: Jobs) -> bool:
        return self.count > 1 and (self.at_once or jobs.seconds_saved(self.count) > _START_SECONDS)

    def _solve_alone(self, job: Job) -> Iterator[tuple[Job, Solved]]:
        """After a worker's death: give a job the whole machine, and find any point that kills."""
        future = self._submit(job)
        if not isinstance(future.exception(), BrokenExecutor):
            yield job, future.result()
            return
        self.close()
        if len(job) == 1:
            yield job, _crashed(job)
            return
        for half in job.halves():
            yield from self._solve_alone(half)

    def _submit(self, job: Job) -> Future[Solved]:
        pool = self.pool or self._start()
        try:
            return pool.submit(_solve_pickled, cloudpickle.dumps(job), __version__)
        except BrokenExecutor as error:
            future: Future[Solved] = Future()
            future.set_exception(error)
            return future

    def _start(self) -> Any:
        import loky

        self.at_once = True
        threads = str(max(1, self.cores // self.count))
        env: dict[str, str] = dict.fromkeys(_THREAD_VARIABLES, threads)
        # loky restarts a worker that grows by this much. Importing JAX and compiling can exceed
        # its default, and each new worker would then compile again.
        env["LOKY_MAX_MEMORY_LEAK_SIZE"] = str(max(_WORKER_BYTES, self.memory / self.count))
        self.pool = loky.ProcessPoolExecutor(
            self.count, initializer=_follow, initargs=(os.getpid(),), env=env
        )
        if self.pool.submit(os.getpid).exception() is not None:
            raise FapureError("Worker processes do not start here. Ask for one worker instead.")
        return self.pool

    def close(self) -> None:
        if self.pool is not None:
            self.pool.shutdown(kill_workers=True)
            self.pool = None


def _follow(parent: int) -> None:
    """Leave Ctrl-C to the parent process, and end when it does, even by kill -9."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while psutil.Process().ppid() == parent and psutil.pid_exists(parent):
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


class DaskWorkers(Workers):
    """A dask.distributed cluster, which itself reruns the chunks of a worker that is lost."""

    def __init__(self, client: Any) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError('Dask is not installed. Install fapure\'s extra "cluster".') from None
        self.owned = isinstance(client, str)
        if self.owned:
            try:
                client = distributed.Client(client, timeout=_CONNECT_SECONDS, set_as_default=False)
            except (OSError, ValueError) as error:
                raise InputError(f"Could not reach the Dask scheduler {client}: {error}") from None
        elif not isinstance(client, distributed.Client):
            raise InputError(
                "client must be a dask.distributed Client or a scheduler's address, "
                f"got {type(client).__name__}."
            )
        self.client: Any = client
        self.executor = self.client.get_executor(pure=False)

    def solve(self, jobs: Jobs) -> Iterator[tuple[Job, Solved]]:
        from distributed import KilledWorker

        flying: dict[Future[Solved], Job] = {}
        while True:
            with _cluster_errors():
                # Counted afresh, as workers come and go. A backlog lets an adaptive cluster grow.
                room = 2 * sum(self.client.nthreads().values()) + 8 - len(flying)
            for job in itertools.islice(jobs, max(room, 0)):
                payload = cloudpickle.dumps(job)
                with _cluster_errors():
                    flying[self.executor.submit(_solve_pickled, payload, __version__)] = job
            if not flying:
                return
            for future in wait(flying, timeout=5, return_when=FIRST_COMPLETED).done:
                job = flying.pop(future)
                with _cluster_errors():
                    killed = isinstance(future.exception(), KilledWorker)
                    solved = _crashed(job) if killed else future.result()
                yield job, solved

    def close(self) -> None:
        with contextlib.suppress(Exception):  # the scheduler may be gone
            self.executor.shutdown(wait=False)
        if self.owned:
            self.client.close()


@contextlib.contextmanager
def _cluster_errors() -> Iterator[None]:
    try:
        yield
    except (Exception, CancelledError) as error:
        raise FapureError(
            f"The Dask cluster could not run the study ({type(error).__name__}: {error}). "
            "Its scheduler must stay up, and it and every worker need this release of fapure."
        ) from error


def _solve_pickled(payload: bytes, version: str) -> Solved:
    """Solve a job on a worker, whatever precision that was started with."""
    import jax

    if version != __version__:
        raise FapureError(f"A worker has fapure {__version__}, and the study runs {version}")
    jax.config.update("jax_enable_x64", True)
    return pickle.loads(payload).solve()


def _crashed(job: Job) -> Solved:
    message = "The worker process died while solving this, perhaps for lack of memory."
    return unsolved(len(job), Status.CRASHED, message), 0.0
