"""Fast DDS reads our profiles, whichever its version."""

import os
import subprocess
import sys

import pytest
from requirements import require

dds = require("radar_odometry.ros.dds")

PROGRAM = """
import rclpy
from radar_odometry.ros import dds
{change}
rclpy.init()
with dds.short_timers():
    node = rclpy.create_node("profiled")
node.destroy_node()
rclpy.shutdown()
"""


def output_of_a_node(change=""):
    """Fast DDS reads its profiles once in a process, so each try needs a new one."""
    command = [sys.executable, "-c", PROGRAM.format(change=change)]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    return result.stdout + result.stderr


def test_fast_dds_accepts_our_profiles_and_would_complain_of_wrong_ones():
    if not dds.get_rmw_implementation_identifier().startswith("rmw_fastrtps"):
        pytest.skip("the middleware is not Fast DDS")
    assert output_of_a_node() == ""
    assert "misspelt" in output_of_a_node("dds._HEARTBEATS = {2: 'misspelt', 3: 'misspelt'}")


@pytest.mark.parametrize("prefix", ["FASTRTPS", "FASTDDS"])
def test_a_users_profiles_are_left_alone(monkeypatch, prefix):
    monkeypatch.setenv(f"{prefix}_DEFAULT_PROFILES_FILE", "mine.xml")
    before = dict(os.environ)
    with dds.short_timers():
        assert dict(os.environ) == before
