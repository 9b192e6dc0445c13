"""The examples for robot_localization and Nav2 fit what the real nodes publish."""

import time
from pathlib import Path

import numpy as np
import recordings as r
import yaml
from numpy.testing import assert_allclose
from ros_probe import LATCHED, build, probing

from radar_odometry.config.node_settings import MapConfig, OutputConfig
from radar_odometry.config.parameter_file import read_parameters
from radar_odometry.core.motion import MotionConfig
from radar_odometry.io.frames import BASE_FRAME
from radar_odometry.mapping.config import MappingConfig

EXAMPLES = Path(__file__).parents[1] / "examples"
FILTER = read_parameters(EXAMPLES / "robot_localization.yaml")
# robot_localization's state is the pose, the twist and the linear acceleration.
FUSED = np.flatnonzero(FILTER["odom0_config"])


def test_the_filter_reads_our_topic_and_frames_and_only_what_we_measure():
    with probing() as probe:
        probe.start_odometry({"base_frame": BASE_FRAME, "publish_tf": False})
        mount = build.transforms(0, BASE_FRAME, "radar", np.eye(4))
        probe.publisher("/tf_static", "tf2_msgs/msg/TFMessage", LATCHED).publish(mount)
        probe.describe()
        probe.send(probe.publisher("radar/scan"), [build.scan(s, "radar") for s in r.scans()[:3]])
        last = probe.heard[FILTER["odom0"]][-1]

    assert last.header.frame_id == FILTER["odom_frame"] == FILTER["world_frame"]
    assert last.child_frame_id == FILTER["base_link_frame"]
    measured = np.diag(last.twist.covariance.reshape(6, 6)) < 10
    assert FILTER["odom0_config"] == [False] * 6 + measured.tolist() + [False] * 3


def test_the_filter_lets_the_twist_change_as_fast_as_the_odometry_does():
    noise = FILTER["process_noise_covariance"]
    assert all(isinstance(value, float) for value in noise)  # ROS refuses a list of mixed types.
    diagonal = np.diag(np.reshape(noise, (15, 15)))
    assert np.count_nonzero(noise) == np.count_nonzero(diagonal) == 15
    assert_allclose(diagonal[FUSED], MotionConfig().acceleration_density)


def test_the_filter_remembers_long_enough_for_a_late_twist_and_reports_no_false_error():
    sweep = r.scans()[0].sensor.sweep_period
    longest_delay = sweep / 2 + 1.0  # The slowest method takes about a second on a busy computer.
    assert FILTER["smooth_lagged_data"] and FILTER["history_length"] > longest_delay + sweep
    assert FILTER["print_diagnostics"]


def test_nav2s_costmaps_take_our_grid_and_its_vehicle_fits_on_the_driven_path():
    sections = yaml.safe_load((EXAMPLES / "nav2.yaml").read_text())
    # In one frame, the controller would never notice that the transform between them is old.
    frames = {"global_costmap": MapConfig().map_frame, "local_costmap": OutputConfig().odom_frame}
    for name, frame in frames.items():
        costmap = sections[name][name]["ros__parameters"]
        assert costmap["global_frame"] == frame
        assert costmap["robot_base_frame"] == FILTER["base_link_frame"]
        assert costmap["initial_transform_timeout"] > time.time()  # the first leap of /clock
        assert all("plugin" in costmap[layer] for layer in costmap["plugins"])
        assert costmap["static_layer"]["map_subscribe_transient_local"]
        corners = np.array(yaml.safe_load(costmap["footprint"]))
        assert np.ptp(corners[:, 1]) <= MappingConfig().vehicle_width
        assert np.hypot(*corners.T).max() < costmap["inflation_layer"]["inflation_radius"]
