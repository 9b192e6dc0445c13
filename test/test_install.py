"""Each way of installing the package gives one that runs outside the checkout."""

import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest
import recordings as r
from requirements import require

pytestmark = pytest.mark.slow

CHECKOUT = Path(__file__).parents[1]
PIP = [sys.executable, "-m", "pip"]
OFFLINE = ["--no-deps", "--no-build-isolation", "--no-index"]


def run(*command, cwd, env=None):
    words = [str(word) for word in command]
    result = subprocess.run(words, cwd=cwd, env=env, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture
def source(tmp_path):
    """A repository of the checkout's files, without what git ignores, and a drive beside it."""
    copy = tmp_path / "src" / "radar_odometry"
    listing = ["ls-files", "--cached", "--others", "--exclude-standard"]
    for name in run("git", "-c", "safe.directory=*", *listing, cwd=CHECKOUT).splitlines():
        if (CHECKOUT / name).exists():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(CHECKOUT / name, copy / name, follow_symlinks=False)
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
    for step in (["init"], ["add", "."], [*identity, "commit", "-m", "Copy"]):
        run("git", *step, cwd=copy)
    r.write_oxford(tmp_path / "drive")
    return copy


def assert_hero_runs(folder, shell_setup, command):
    script = (
        f"{shell_setup} && {command} run drive --method hero && "
        f"{sys.executable} -c 'import radar_odometry; print(radar_odometry.__file__)'"
    )
    output = run("bash", "-c", script, cwd=folder)
    assert "6 scans" in output and "0 coasted" in output
    assert Path(output.splitlines()[-1]).is_relative_to(folder)


@pytest.mark.parametrize("way", ["wheel", "git"])
def test_pip_installs_presets_and_weights(source, tmp_path, way):
    package = f"git+{source.as_uri()}"
    if way == "wheel":
        run(*PIP, "wheel", *OFFLINE, source, cwd=tmp_path)
        (package,) = tmp_path.glob("*.whl")
    run(*PIP, "install", *OFFLINE, "--target", "site", package, cwd=tmp_path)
    shutil.rmtree(source)
    assert_hero_runs(tmp_path, f"export PYTHONPATH={tmp_path}/site", "site/bin/radar-odometry")


@pytest.mark.parametrize("options", [[], ["--symlink-install"]], ids=["copy", "symlink"])
def test_colcon_builds_the_nodes_and_the_launch_files(source, tmp_path, options):
    require("colcon_ros")
    environment = os.environ | {"COLCON_HOME": str(tmp_path)}
    run(sys.executable, "-m", "colcon", "build", *options, cwd=tmp_path, env=environment)
    prefix = tmp_path / "install" / "radar_odometry"
    for name in ("launch/hero.launch.py", "config/hero.yaml", "rviz/odometry.rviz", "package.xml"):
        assert (prefix / "share" / "radar_odometry" / name).is_file()
    programs = prefix / "lib" / "radar_odometry"
    for node in ("odometry_node", "player_node"):
        assert sysconfig.get_path("scripts") in (programs / node).read_text().splitlines()[0]
    assert_hero_runs(tmp_path, "source install/setup.bash", programs / "radar-odometry")
