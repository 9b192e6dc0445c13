"""The ROS 2 nodes. Nothing outside this package imports rclpy."""

import os

# Our matrices are small: more BLAS threads would only spin, on cores that a vehicle needs.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
