"""After `warm_up`, no scan waits for the compiler."""

import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from drives import steady

from radar_odometry.config import METHODS

_PROGRAM = """
import gc, pickle, sys
from numba.core.dispatcher import Dispatcher
from radar_odometry import Odometry

def compiled_versions():
    loops = [each for each in gc.get_objects() if issubclass(type(each), Dispatcher)]
    return {(loop.py_func.__name__, types) for loop in loops for types in loop.signatures}

odometry = Odometry.from_method(sys.argv[1])
odometry.warm_up()
before = compiled_versions()
for scans in pickle.load(sys.stdin.buffer):
    odometry.reset()
    for scan in scans:
        odometry.process(scan)
print(*compiled_versions() - before)
"""


@pytest.mark.slow
@pytest.mark.parametrize("method", [method for method in METHODS if not method.endswith("_paper")])
def test_nothing_is_compiled_after_warming_up(method):
    scans = steady((10.0, 0.0, 0.1), 8)[0]
    blank = replace(scans[4], power=np.zeros_like(scans[4].power))
    chirps = np.resize([1.0, -1.0], len(scans[0].chirps))
    drives = [
        [*scans[:4], blank, scans[5], scans[7]],
        [replace(scan, chirps=chirps) for scan in scans[:3]],
    ]
    command = [sys.executable, "-c", _PROGRAM, method]
    result = subprocess.run(command, input=pickle.dumps(drives), capture_output=True)
    assert (result.returncode, result.stdout.decode().strip()) == (0, ""), result.stderr.decode()
