"""Keeps numpy's matrix products on the calling thread.

OpenBLAS splits any product of a few hundred thousand terms over all cores, and then spins until
each part is done. If other programs hold those cores, a product of a tenth of a millisecond waits
for the scheduler, and a scan takes several times as long.
"""

import ctypes
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache

from numpy.linalg import _umath_linalg

# OpenBLAS's names in numpy 2's wheels, in numpy 1's, and in a distribution's packages.
_SPELLINGS = ("scipy_openblas_{}64_", "openblas_{}64_", "openblas_{}")

_lock = threading.Lock()
_counts: list[int] = []
"""The number of threads that each unfinished call found. The first is the program's own."""


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """A context or a decorator. The program's own number of threads is restored afterwards."""
    get_count, set_count = _thread_controls()
    with _lock:
        _counts.append(get_count())
        set_count(1)
    try:
        yield
    finally:
        with _lock:
            set_count(_counts.pop())


@cache
def _thread_controls() -> tuple[Callable[[], int], Callable[[int], None]]:
    """The functions that get and set the number of threads. With another BLAS they do nothing."""
    library = ctypes.CDLL(_umath_linalg.__file__)  # Symbols are also sought in what it links to.
    for spelling in _SPELLINGS:
        get_count = getattr(library, spelling.format("get_num_threads"), None)
        if get_count is not None:
            return get_count, getattr(library, spelling.format("set_num_threads"))
    return lambda: 1, lambda _: None
