"""Another package adds a front end and a back end through entry points: examples/extension."""

import importlib
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from drives import steady

from radar_odometry import extension
from radar_odometry.config import BACK_ENDS_FOR, Config
from radar_odometry.config.parameter_file import read_parameters
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.io.datasets.oxford import write_sequence

CHECKOUT = Path(__file__).parents[2]
EXAMPLE = CHECKOUT / "examples" / "extension"
MANUAL = (CHECKOUT / "docs" / "extending.md").read_text()
TWIST = (8.0, 0.0, 0.1)


def add_distribution(site, name, entry_points):
    """Write the metadata that pip would, so that nothing has to be built or installed."""
    info = site / f"{name.replace('-', '_')}-0.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 0\n")
    lines = []
    for group, entries in entry_points.items():
        lines += [f"[{group}]", *(f"{key} = {value}" for key, value in entries.items())]
    (info / "entry_points.txt").write_text("\n".join(lines) + "\n")


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A folder in which the example is as if installed."""
    folder = tmp_path_factory.mktemp("site")
    toml = importlib.import_module("tomllib" if sys.version_info >= (3, 11) else "tomli")
    declared = toml.loads((EXAMPLE / "pyproject.toml").read_text())
    add_distribution(folder, declared["project"]["name"], declared["project"]["entry-points"])
    for module in declared["tool"]["setuptools"]["py-modules"]:
        shutil.copy(EXAMPLE / f"{module}.py", folder)
    return folder


@pytest.fixture(scope="module")
def drive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recordings") / "drive"
    scans, poses = steady(TWIST, count=10)
    truth = Trajectory(np.array([scan.stamp_ns for scan in scans]), poses)
    write_sequence(folder, scans, truth)
    return folder


def python(*arguments, sites):
    """Run a new interpreter that also sees these folders. The registry is filled at import."""
    path = os.pathsep.join([*map(str, sites), str(CHECKOUT), os.environ.get("PYTHONPATH", "")])
    return subprocess.run(
        [sys.executable, *map(str, arguments)],
        env={**os.environ, "PYTHONPATH": path},
        capture_output=True,
        text=True,
    )


def test_the_command_line_runs_the_back_end_and_records_its_setting(site, drive, tmp_path):
    flags = ["--method", "orora", "--back-end", "cauchy", "--set", "cauchy.scale=0.4"]
    out = tmp_path / "run"
    result = python("-m", "radar_odometry.cli", "run", drive, *flags, "--out", out, sites=[site])
    assert result.returncode == 0, result.stderr
    assert json.loads((out / "metrics.json").read_text())["coasted"] == 0
    assert float(re.search(r"ATE (\S+) m", result.stdout)[1]) < 0.3
    assert read_parameters(out / "config.yaml")["cauchy.scale"] == 0.4


def test_odometry_pairs_the_front_end_with_its_own_back_end_and_with_ours(site, drive):
    program = """
import json, sys
from radar_odometry import Odometry, open_sequence
for back_end in ("cauchy", "mc_ransac"):
    odometry = Odometry.from_method(settings={"front_end": "bright_spots", "back_end": back_end})
    estimates = [odometry.process(scan) for scan in open_sequence(sys.argv[1])]
    print(json.dumps([[e.status, *e.twist] for e in estimates[1:]]))
"""
    result = python("-c", program, drive, sites=[site])
    assert (result.returncode, result.stderr) == (0, "")
    runs = [json.loads(line) for line in result.stdout.splitlines()]
    assert len(runs) == 2
    for rows in runs:
        assert {status for status, *_ in rows} == {"tracking"}
        errors = np.abs(np.array([twist for _, *twist in rows]) - TWIST)
        # Nearest neighbours are often wrong in the first step, whose speed is unknown.
        assert (errors[1:] < [0.5, 0.5, 0.02]).all()


def test_its_setting_is_validated(site, drive):
    setting = ["--set", "cauchy.scale=20"]
    result = python("-m", "radar_odometry.cli", "run", drive, *setting, sites=[site])
    assert result.returncode == 1
    assert result.stderr == "error: cauchy.scale must be between 0.01 and 10 m, not '20'\n"


def test_the_configuration_of_another_method_loads_without_the_package(site, tmp_path):
    program = "from radar_odometry import Odometry; print(Odometry.from_method().config.to_yaml())"
    result = python("-c", program, sites=[site])
    assert result.returncode == 0, result.stderr
    (tmp_path / "config.yaml").write_text(result.stdout)
    assert "cauchy.scale" not in read_parameters(tmp_path / "config.yaml")
    assert Config.load(file=tmp_path / "config.yaml") == Config.load()


def test_a_broken_entry_point_costs_only_a_warning(site, tmp_path):
    (tmp_path / "clash.py").write_text(
        "from example_parts import CauchyConfig, estimate_motion, pairwise_back_end\n"
        "PART = pairwise_back_end(estimate_motion, {'motion': CauchyConfig})\n"
    )
    (tmp_path / "plain.py").write_text(
        "from example_parts import Section, estimate_motion, pairwise_back_end\n"
        "PART = pairwise_back_end(estimate_motion, {'plain': type('Plain', (Section,), {})})\n"
    )
    broken = {
        "no_dataclass": "plain:PART",
        "missing": "no_such_module:PART",
        "wrong_kind": "example_parts:BRIGHT_SPOTS",
        "ransac": "example_parts:CAUCHY",
        "Capital": "example_parts:CAUCHY",
        "taken_section": "clash:PART",
    }
    add_distribution(tmp_path, "broken", {"radar_odometry.back_ends": broken})
    program = """
from radar_odometry import Odometry
from radar_odometry.config import BACK_ENDS_FOR
Odometry.from_method("orora", {"back_end": "ransac"})
print(*BACK_ENDS_FOR["cen_orb"])
"""
    result = python("-c", program, sites=[site, tmp_path])
    assert result.returncode == 0, result.stderr
    assert sorted(re.findall(r"'(\w+)' \(\S+\) is left out", result.stderr)) == sorted(broken)
    assert set(result.stdout.split()) == {*BACK_ENDS_FOR["cen_orb"], "cauchy"}


def test_the_manual_quotes_the_example():
    back_end = re.search(r"```python\n.*?(@dataclass.*?)```", MANUAL, re.DOTALL)[1]
    entry_point = re.search(r"```toml\n(.*?)```", MANUAL, re.DOTALL)[1]
    assert back_end in (EXAMPLE / "example_parts.py").read_text()
    assert entry_point in (EXAMPLE / "pyproject.toml").read_text()


def test_the_manual_names_all_that_an_extension_may_import():
    assert [name for name in extension.__all__ if not re.search(rf"`{name}\b", MANUAL)] == []
