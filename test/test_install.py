"""Each way of installing the package gives one that runs outside the checkout."""

import os
import re
import shlex
import shutil
import site
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest
import recordings as r
from requirements import require

from radar_odometry.config import METHODS, Config

pytestmark = pytest.mark.slow

CHECKOUT = Path(__file__).parents[1]
PIP = [sys.executable, "-m", "pip"]
OFFLINE = ["--no-deps", "--no-build-isolation", "--no-index"]
SHARED = (
    "config/hero.yaml",
    "examples/robot_localization.yaml",
    "launch/hero.launch.py",
    "package.xml",
    "rviz/odometry.rviz",
)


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


def assert_tracked(output):
    assert "6 scans" in output and "0 coasted" in output
    assert float(re.search(r"ATE (\S+) m", output)[1]) < 0.5


def assert_hero_runs(folder, shell_setup, command, python=sys.executable):
    script = (
        f"{shell_setup} && {command} run drive --method hero && "
        f"{python} -c 'import radar_odometry; print(radar_odometry.__file__)'"
    )
    output = run("bash", "-c", script, cwd=folder)
    assert_tracked(output)
    assert Path(output.splitlines()[-1]).is_relative_to(folder)


def new_environment(python, folder, env=None):
    """The `bin` folder of a new virtual environment."""
    run(python, "-m", "venv", "venv", cwd=folder, env=env)
    return folder / "venv" / "bin"


def pip_install(programs, *arguments):
    options = ["--prefer-binary", "--no-compile"]
    run(programs / "pip", "install", *options, *arguments, cwd=programs)


@pytest.mark.parametrize("way", ["wheel", "git"])
def test_pip_installs_presets_and_weights(source, tmp_path, way):
    package = f"git+{source.as_uri()}"
    if way == "wheel":
        run(*PIP, "wheel", *OFFLINE, source, cwd=tmp_path)
        (package,) = tmp_path.glob("*.whl")
    run(*PIP, "install", *OFFLINE, "--target", "site", package, cwd=tmp_path)
    shutil.rmtree(source)
    for name in SHARED:
        assert (tmp_path / "site" / "share" / "radar_odometry" / name).is_file()
    assert_hero_runs(tmp_path, f"export PYTHONPATH={tmp_path}/site", "site/bin/radar-odometry")


@pytest.mark.parametrize("options", [[], ["--symlink-install"]], ids=["copy", "symlink"])
def test_colcon_builds_the_nodes_and_the_launch_files(source, tmp_path, options):
    require("colcon_ros")
    environment = os.environ | {"COLCON_HOME": str(tmp_path)}
    run(sys.executable, "-m", "colcon", "build", *options, cwd=tmp_path, env=environment)
    prefix = tmp_path / "install" / "radar_odometry"
    for name in SHARED:
        assert (prefix / "share" / "radar_odometry" / name).is_file()
    programs = prefix / "lib" / "radar_odometry"
    for node in ("odometry_node", "player_node"):
        assert sysconfig.get_path("scripts") in (programs / node).read_text().splitlines()[0]
    assert_hero_runs(tmp_path, "source install/setup.bash", programs / "radar-odometry")


@pytest.mark.parametrize("home_is_writable", [True, False], ids=["home", "no home"])
def test_hero_runs_from_a_read_only_folder(source, tmp_path, home_is_writable):
    # Root obeys permission bits only once it has given up its capabilities.
    as_user = "setpriv --bounding-set=-all --inh-caps=-all" if os.geteuid() == 0 else ""
    if as_user and not shutil.which("setpriv"):
        pytest.skip("root needs setpriv to make a folder read-only")
    run(*PIP, "install", *OFFLINE, "--no-compile", "--target", "site", source, cwd=tmp_path)
    installed, home = tmp_path / "site", tmp_path / "home"
    home.mkdir()
    locked = [installed] if home_is_writable else [installed, home]
    before = sorted(installed.rglob("*"))
    setup = (
        "unset NUMBA_CACHE_DIR XDG_CACHE_HOME XDG_CONFIG_HOME && "
        f"export HOME={home} PYTHONPATH={installed}"
    )
    run("chmod", "-R", "a-w", *locked, cwd=tmp_path)
    try:
        for folder in locked:
            run("bash", "-c", f"! {as_user} touch {folder}/proof", cwd=tmp_path)
        command, python = f"{as_user} site/bin/radar-odometry", f"{as_user} {sys.executable}"
        assert_hero_runs(tmp_path, setup, command, python)
        # The default method too, since it rests on numba and its cache.
        assert_tracked(run("bash", "-c", f"{setup} && {command} run drive", cwd=tmp_path))
    finally:
        run("chmod", "-R", "u+w", *locked, cwd=tmp_path)
    assert sorted(installed.rglob("*")) == before
    assert any(home.rglob("*.nbi")) == home_is_writable


@pytest.mark.parametrize("numpy", ["1.26", "2"])
def test_hero_runs_with_either_numpy(source, tmp_path, monkeypatch, numpy):
    if numpy == "2" and sys.version_info < (3, 11):
        pytest.skip("Python 3.10's gtsam needs numpy 1")
    monkeypatch.delenv("PYTHONPATH", raising=False)  # It may lead to another copy of the package.
    programs = new_environment(sys.executable, tmp_path)
    # Our own packages come last on its path, so pip fetches only what this numpy rules out.
    (packages,) = programs.parent.glob("lib/*/site-packages")
    (packages / "outer.pth").write_text("\n".join(site.getsitepackages()))
    pip_install(programs, f"numpy=={numpy}.*", source)
    version = run(programs / "python", "-c", "import numpy; print(numpy.__version__)", cwd=tmp_path)
    assert version.startswith(f"{numpy}.")
    assert_hero_runs(tmp_path, "true", programs / "radar-odometry", programs / "python")


def test_python_312_without_torch_runs_all_but_the_learned_methods(source, tmp_path):
    """With numpy 1.26, which is the pair that ROS 2 Jazzy has on Ubuntu."""
    with_pyenv = os.environ | {"PYENV_VERSION": "3.12"}
    if subprocess.run("python3.12 --version", shell=True, env=with_pyenv).returncode:
        pytest.skip("there is no python3.12 on the PATH")
    programs = new_environment("python3.12", tmp_path, with_pyenv)
    manual = (source / "docs" / "install.md").read_text()
    libraries = re.search(r"pip install --no-deps \.\npip install (.+)", manual)[1]
    pip_install(programs, "--no-deps", source)
    pip_install(programs, "numpy==1.26.*", *shlex.split(libraries))
    check = [programs / "python", "-I", "-m", "pip", "check"]  # without a sourced ROS's packages
    unmet = subprocess.run(check, capture_output=True, text=True).stdout
    assert len(unmet.splitlines()) == 1 and "requires torch" in unmet

    for method in METHODS:
        command = [programs / "radar-odometry", "run", "drive", "--method", method, "--mapping"]
        if Config.load({"method": method}).front_end != "learned":
            assert_tracked(run(*command, cwd=tmp_path))
            continue
        result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert result.returncode == 1 and len(result.stderr.splitlines()) == 1
        assert result.stderr.startswith("error: ") and "needs torch" in result.stderr
