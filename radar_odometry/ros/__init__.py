"""The ROS 2 nodes. Nothing outside this package imports rclpy."""

import gc
import os
import re
import signal
import sys

# Our matrices are small: more BLAS threads would only spin, on cores that a vehicle needs.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Likewise, torch's threads sleep rather than spin while they wait for each other.
os.environ.setdefault("OMP_WAIT_POLICY", "PASSIVE")

USUAL_GC_THRESHOLDS = gc.get_threshold()

# A node spends seconds on imports and warming up. `run_node` undoes these two changes after that,
# and other importers are left alone.
if any(re.search(r"(radar_odometry\.ros\.|/)\w+_node$", word) for word in sys.orig_argv[1:3]):
    # Nearly all that is made now stays, so searching it often for garbage would only take time.
    gc.set_threshold(100_000)
    # A signal ends the process at once, without a traceback.
    for _number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(_number, lambda *_: os._exit(0))
