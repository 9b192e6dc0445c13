"""Keeps numpy's matrix products on the calling thread.

A BLAS splits any product of a few hundred thousand terms over all cores, and then spins until
each part is done. If other programs hold those cores, a product of a tenth of a millisecond waits
for the scheduler, and a scan takes several times as long.
"""

import ctypes
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache

from numpy.linalg import _umath_linalg

_CONTROLS = (
    ("scipy_openblas_get_num_threads64_", "scipy_openblas_set_num_threads64_"),  # numpy 2's wheels
    ("openblas_get_num_threads64_", "openblas_set_num_threads64_"),  # numpy 1's wheels
    ("openblas_get_num_threads", "openblas_set_num_threads"),  # a distribution's packages
    ("MKL_Get_Max_Threads", "MKL_Set_Num_Threads"),  # some of conda's
)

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
    for getter, setter in _CONTROLS:
        if hasattr(library, getter):
            return getattr(library, getter), getattr(library, setter)
    return lambda: 1, lambda _: None
