"""The ROS 2 nodes. Nothing outside this package imports rclpy."""

import sys

from radar_odometry.ros.start import prepare_process

# `python -m` imports this package before the node's module. Other importers are left alone.
if sys.argv[0] == "-m" and any(word.startswith(f"{__name__}.") for word in sys.orig_argv):
    prepare_process()
