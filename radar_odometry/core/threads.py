"""Keeps matrix products on the calling thread.

A BLAS splits any product of a few hundred thousand terms over all cores, and then spins until
each part is done. If other programs hold those cores, a product of a tenth of a millisecond waits
for the scheduler, and a scan takes several times as long.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_limits: list[Any] = []
"""One for each unfinished call. The first restores the program's own numbers of threads."""


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """A context or a decorator. The program's own number of threads is restored afterwards."""
    with _lock:
        _limits.append(_blas_libraries().limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            _limits.pop().restore_original_limits()


@cache
def _blas_libraries() -> Any:
    """Those of numpy, scipy and OpenCV, which are all loaded before the first scan."""
    return ThreadpoolController().select(user_api="blas")
