"""The `radar-odometry` command: one module for each verb."""

import os

# Our matrices are small: more BLAS threads would only spin, and take cores from other jobs.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Likewise, torch's threads sleep rather than spin while they wait for each other.
os.environ.setdefault("OMP_WAIT_POLICY", "PASSIVE")
