"""The nodes' executables. They prepare the process before the slow imports begin."""

import gc
import os
import signal
from functools import partial
from importlib import import_module

USUAL_GC_THRESHOLDS = gc.get_threshold()


def prepare_process() -> None:
    """Set up a process that is nothing but one of our nodes."""
    # Our matrices are small: more BLAS threads would only spin, on cores that a vehicle needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Likewise, torch's threads sleep rather than spin while they wait for each other.
    os.environ.setdefault("OMP_WAIT_POLICY", "PASSIVE")
    # A node spends seconds on imports and warming up. `run_node` undoes the rest after that.
    # Nearly all that is made now stays, so searching it often for garbage would only take time.
    gc.set_threshold(100_000)
    # A signal ends the process at once, without a traceback.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: os._exit(0))


def _run(module: str) -> None:
    prepare_process()
    import_module(f"{__package__}.{module}").main()


odometry = partial(_run, "odometry_node")
mapping = partial(_run, "mapping_node")
player = partial(_run, "player_node")
simulator = partial(_run, "simulator_node")
guard = partial(_run, "guard_node")
