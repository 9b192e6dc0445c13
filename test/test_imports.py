"""Imports point one way, and the heavy libraries load only where they are needed."""

import ast
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import radar_odometry

PACKAGE = Path(radar_odometry.__file__).parent

# A part may import from lower layers only. Every module that is not named here is a core type.
LAYERS = {
    "io": 1,
    "preprocessing": 1,
    "simulation": 1,
    "registration": 2,
    "frontends": 3,
    "backends": 3,
    "timing": 3,
    "degeneracy": 3,
    "config": 4,
    "filtering": 5,
    "extension": 5,
    "odometry": 6,
    "inputs": 6,
    "evaluation": 7,
    "calibration": 8,
    "mapping": 8,
    "training": 8,
    "mapper": 9,
    "cli": 10,
    "ros": 10,
    "__init__": 10,
}
# These stand beside the estimators, and share only the core types with them.
APART = {"io", "simulation"}
# Settings are declared beside the code that they steer, and `config` gathers them.
GATHERED_BY_CONFIG = {"io", "mapping"}


def imports():
    """The part, the file and the imported module of every import statement in the package."""
    for path in sorted(PACKAGE.rglob("*.py")):
        part = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from ((part, path.name, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from ((part, path.name, f"{node.module}.{a.name}") for a in node.names)


def may_import(part, other):
    if other == part or other not in LAYERS or (part == "config" and other in GATHERED_BY_CONFIG):
        return True
    if other in APART and LAYERS.get(part, 0) < LAYERS["inputs"]:
        return False
    return LAYERS[other] < LAYERS.get(part, 0)


def test_imports_point_one_way():
    wrong = [
        f"{part} ({file}) imports {module}"
        for part, file, module in imports()
        if module.startswith("radar_odometry.") and not may_import(part, module.split(".")[1])
    ]
    assert wrong == []


def test_only_the_nodes_import_ros():
    def is_ros(library):
        return library in ("rclpy", "rcl_interfaces") or library.endswith(("_msgs", "_srvs"))

    assert {part for part, _, module in imports() if is_ros(module.split(".")[0])} == {"ros"}


def test_the_command_line_and_a_method_that_is_not_learned_load_no_torch_gtsam_or_ros():
    program = (
        "import sys, radar_odometry, radar_odometry.cli.main\n"
        "radar_odometry.Odometry.from_method('orora').warm_up()\n"
        "print(*{'torch', 'gtsam', 'rclpy'} & set(sys.modules))"
    )
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (result.returncode, result.stdout.strip()) == (0, ""), result.stderr


def test_a_missing_gtsam_is_an_error_that_says_what_to_do(monkeypatch):
    monkeypatch.setitem(sys.modules, "gtsam", None)
    with pytest.raises(radar_odometry.InputError, match=r"need gtsam.*such as scan_to_map"):
        runpy.run_path(str(PACKAGE / "core" / "gtsam_library.py"))


@pytest.mark.parametrize("name", radar_odometry.__all__)
def test_every_public_name_is_there(name):
    assert getattr(radar_odometry, name).__name__ == name
