"""Carries out many runs: here, in several processes, or on a Dask cluster."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path

from radar_odometry.cli.sequence_run import Run, run_sequence
from radar_odometry.cli.terminal import remark, with_progress
from radar_odometry.errors import InputError

# A run sets its process's working folder and thread counts, so a worker's threads take turns.
_WORKER_LOCK = threading.Lock()


def run_all(runs: Sequence[Run], jobs: int, scheduler: str | None) -> list[tuple[Run, str]]:
    """Carry out the runs, and return each one that failed with the cause."""
    if scheduler and runs:
        outcomes = with_progress(_on_cluster(runs, scheduler), len(runs), "runs")
    elif jobs > 1:
        outcomes = with_progress(_in_processes(runs, jobs), len(runs), "runs")
    else:
        outcomes = ((run, _attempt(run, show_progress=True)) for run in runs)
    return [(run, cause) for run, cause in outcomes if cause]


def _attempt(run: Run, show_progress: bool = False) -> str:
    """The cause of a failure, or nothing. It is returned, so that the other runs go on."""
    try:
        run_sequence(run, show_progress)
    except InputError as error:
        return str(error)
    return ""


def _in_processes(runs: Sequence[Run], jobs: int) -> Iterator[tuple[Run, str]]:
    # Each job keeps to its share of the cores. Ctrl-C ends the workers at once and silently.
    for variable in ("OMP_NUM_THREADS", "OPENCV_FOR_THREADS_NUM"):
        os.environ.setdefault(variable, str(max(1, (os.cpu_count() or 1) // jobs)))
    context = multiprocessing.get_context("spawn")
    on_interrupt = (signal.SIGINT, signal.SIG_DFL)
    with ProcessPoolExecutor(jobs, context, signal.signal, on_interrupt) as pool:
        futures = {pool.submit(_attempt, run): run for run in runs}
        try:
            for future in as_completed(futures):
                yield futures[future], future.result()
        except BrokenProcessPool as error:
            raise InputError(
                "a job was killed, perhaps for lack of memory; fewer --jobs need less, and "
                "--resume goes on from here"
            ) from error
        finally:
            pool.shutdown(cancel_futures=True)


def _on_cluster(runs: Sequence[Run], address: str) -> Iterator[tuple[Run, str]]:
    """Dask gives the run of a worker that dies to another one, which starts it again."""
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'radar_odometry[cluster]'") from None
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from error
    with client:
        if not client.nthreads():
            remark(f"waiting for a worker to join {address}")
        # A worker on another disk would write its results where nobody finds them.
        shared = Path(os.path.commonpath([run.out.absolute() for run in runs]))
        shared.mkdir(parents=True, exist_ok=True)
        futures = {client.submit(_work, run, Path.cwd(), shared, pure=False): run for run in runs}
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                cause = future.result()
            except distributed.KilledWorker:
                cause = "each worker that tried it died, perhaps for lack of memory"
            except Exception as error:  # Such as a scheduler that has gone, or a full disk.
                cause = f"on the cluster: {type(error).__name__}: {error}"
            yield futures[future], cause


def _work(run: Run, working_folder: Path, shared: Path) -> str:
    if unseen := [
        path for path in (working_folder, shared, run.recording.parent) if not path.exists()
    ]:
        return f"a worker cannot see {unseen[0]}; all machines need the files at the same paths"
    with _WORKER_LOCK:
        os.chdir(working_folder)  # Settings may name files relative to it.
        return _attempt(run)
