"""Processes that measure side by side."""

import os
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing import get_context
from unittest.mock import patch

_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "OPENCV_FOR_THREADS_NUM": "1"}


@contextmanager
def one_for_each_core() -> Iterator[ProcessPoolExecutor]:
    """Each job gets a new process of one thread, and so has its own peak of memory."""
    cores, context = len(os.sched_getaffinity(0)), get_context("spawn")
    with (
        patch.dict(os.environ, _ONE_THREAD),
        ProcessPoolExecutor(cores, context, max_tasks_per_child=1) as pool,
    ):
        yield pool
