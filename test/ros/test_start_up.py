"""What a node does before its first scan, so that no scan has to wait later."""

import gc
import json
import subprocess
import sys

import pytest
import recordings as r
from ros_probe import LATCHED, build, probing

from radar_odometry.io.navtech.driver import header_stamp

_NODE = """
import gc, json
from radar_odometry.ros.start import prepare_process

prepare_process()
from radar_odometry.ros.odometry_node import OdometryNode
from radar_odometry.ros.runtime import run_node

run_node(OdometryNode, lambda *_: print(json.dumps([len(gc.get_objects()), gc.get_threshold()])))
"""


def test_garbage_collections_do_not_visit_what_start_up_made(tmp_path, monkeypatch):
    # Visiting those 150 000 objects and more took a whole sweep, once in a while.
    monkeypatch.setenv("ROS_LOG_DIR", str(tmp_path))
    executable = tmp_path / "odometry_node"
    executable.write_text(_NODE)
    result = subprocess.run([sys.executable, executable], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    visited, thresholds = json.loads(result.stdout.splitlines()[-1])
    assert visited < 5000
    assert tuple(thresholds) == gc.get_threshold()


@pytest.mark.parametrize("name", ["my_node", "odometry_node"])
def test_importing_the_nodes_package_changes_nothing_in_another_program(tmp_path, name):
    script = tmp_path / name
    script.write_text(
        "import gc, os, signal\n"
        "state = lambda: (signal.getsignal(signal.SIGINT), gc.get_threshold(), dict(os.environ))\n"
        "before = state()\n"
        "import radar_odometry.ros\n"
        "assert state() == before\n"
    )
    assert subprocess.run([sys.executable, script]).returncode == 0


@pytest.mark.slow
def test_scans_from_before_the_node_was_ready_leave_no_backlog():
    old, new = r.scans()[:-2], r.scans()[-2:]
    with probing() as probe:
        # This publisher even keeps its last scan for subscribers that come late.
        publisher = probe.publisher("radar/scan", qos=LATCHED, subscribers=0)
        node = probe.start("odometry_node", {"method": r.METHOD})
        for scan in old:
            publisher.publish(build.scan(scan, "radar"))
        probe.meet()
        probe.describe()
        probe.until(publisher.get_subscription_count)
        probe.send(publisher, [build.scan(scan, "radar") for scan in new])
        values = probe.report(lambda *_: True)
        assert [header_stamp(m) for m in probe.odometry] == [scan.stamp_ns for scan in new]
        assert (values["dropped"], values["malformed"], values["failed"]) == ("0", "0", "0")
        assert "[ERROR]" not in node.output
