"""Other programs that keep the processor busy."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

# It also ends by itself if the benchmark is killed.
_PROGRAM = "import os\nwhile os.getppid() == {parent}: sum(range(10**6))"


@contextmanager
def busy_cores() -> Iterator[None]:
    """Run one endless computation for each core, at the same priority as this process."""
    command = [sys.executable, "-c", _PROGRAM.format(parent=os.getpid())]
    with ExitStack() as stack:
        for _ in os.sched_getaffinity(0):
            program = stack.enter_context(subprocess.Popen(command))
            stack.callback(program.kill)
        yield
