"""The set-up leaves a working colcon and a user's own torch in place."""

import ast
import os
import subprocess
import sys
from pathlib import Path

from packaging.requirements import Requirement

CHECKOUT = Path(__file__).parents[1]


def test_nvidias_pre_release_of_torch_meets_our_requirement():
    constants = ast.walk(ast.parse((CHECKOUT / "setup.py").read_text()))
    texts = [str(node.value) for node in constants if isinstance(node, ast.Constant)]
    (torch,) = [Requirement(text) for text in texts if text.startswith("torch")]
    assert torch.specifier.contains("2.4.0a0+07cecf4168.nv24.05", prereleases=True)
    assert not torch.specifier.contains("2.3.1")


def test_beside_a_sourced_ros_pip_is_never_free_to_bring_a_setuptools_too_new_for_colcon(tmp_path):
    """The script runs on a stand-in for Python, which has no torch and notes pip's arguments."""
    python = tmp_path / "venv" / "bin" / "python"
    python.parent.mkdir(parents=True)
    python.with_name("pip").touch(0o755)
    python.write_text(
        f"""#!/bin/bash
case "$*" in
  *--no-deps*) exit 1 ;;
  *"pip install"*) echo "$*" >> {tmp_path}/calls ;;
  *"find_spec('torch')"*) exit 1 ;;
  *find_spec*) ;;
  *) exec {sys.executable} "$@" ;;
esac
"""
    )
    python.chmod(0o755)
    environment = os.environ | {"ROS_DISTRO": "jazzy", "PYTHON": str(python)}
    environment.setdefault("AMENT_PREFIX_PATH", "/opt/ros/jazzy")
    subprocess.run([CHECKOUT / "tools" / "setup.sh", tmp_path / "venv"], env=environment)
    calls = (tmp_path / "calls").read_text().splitlines()
    assert len(calls) == 2 and all("setuptools<80" in call for call in calls)
