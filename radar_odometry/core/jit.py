"""The numba decorator for the few loops that numpy cannot do well."""

import os
import stat
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "no_cfunc_wrapper": True,  # nothing calls them from C, and it takes time to compile
    "error_model": "numpy",
    # Enough freedom to vectorise sums, while infinities and NaNs keep their meaning.
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
}


def compiled(function: Function) -> Function:
    """Compile on first use, and cache the result on disk if any cache folder is writable.

    The cache notices changes to the function's own file only, so compiled functions do not
    call compiled functions of other modules.

    The first start waits for the compiler, so write plain loops. Assigning an array or a tuple to
    a slice adds over two seconds for its error message, and each numpy function a few tenths.
    """
    for decorate in (_cached, _cached_in_temporary_folder):
        with suppress(RuntimeError, OSError):
            return cast(Function, decorate(function))
    return cast(Function, numba.njit(**_OPTIONS)(function))


def _cached(function: Function) -> Any:
    """numba tries `NUMBA_CACHE_DIR`, the package and the home folder, then raises RuntimeError."""
    return numba.njit(cache=True, **_OPTIONS)(function)


def _cached_in_temporary_folder(function: Function) -> Any:
    """For a service or a container without a home, so that only its first start compiles."""
    folder = Path(tempfile.gettempdir(), f"radar_odometry-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    # The cache holds code, so nobody else may be able to write to it.
    if status.st_uid != os.getuid() or status.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
        raise PermissionError(f"{folder} is not private")
    config: Any = numba.config
    usual = config.CACHE_DIR
    config.CACHE_DIR = str(folder)
    try:
        return _cached(function)
    finally:
        config.CACHE_DIR = usual
