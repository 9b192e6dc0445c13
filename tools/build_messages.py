"""Builds one message package into the virtual environment: `python -m tools.build_messages NAME`.

`tf2_msgs` has no wheel. `navtech_test_msgs` holds every generation of the Navtech driver's
messages, so that tests can send them through DDS.
"""

import os
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

from radar_odometry.io.navtech.driver_types import DEFINITIONS

PACKAGES = {
    "tf2_msgs": ("geometry_msgs", {"TFMessage": "geometry_msgs/TransformStamped[] transforms\n"}),
    "navtech_test_msgs": ("sensor_msgs", DEFINITIONS),
}

MANIFEST = """<?xml version="1.0"?>
<package format="3">
  <name>{name}</name>
  <version>0.0.0</version>
  <description>Messages built for radar_odometry</description>
  <maintainer email="nobody@example.org">radar_odometry</maintainer>
  <license>Apache-2.0</license>
  <buildtool_depend>ament_cmake</buildtool_depend>
  <member_of_group>rosidl_interface_packages</member_of_group>
  <export><build_type>ament_cmake</build_type></export>
</package>
"""

CMAKE_LISTS = """cmake_minimum_required(VERSION 3.20)
project({name})
find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(std_msgs REQUIRED)
find_package({dependency} REQUIRED)
rosidl_generate_interfaces({name} {files} DEPENDENCIES builtin_interfaces std_msgs {dependency})
ament_package()
"""


def write_sources(name: str, folder: Path) -> None:
    """An ordinary interface package."""
    dependency, definitions = PACKAGES[name]
    (folder / "msg").mkdir()
    for message, definition in definitions.items():
        (folder / "msg" / f"{message}.msg").write_text(definition)
    files = " ".join(f"msg/{message}.msg" for message in definitions)
    (folder / "package.xml").write_text(MANIFEST.format(name=name))
    (folder / "CMakeLists.txt").write_text(
        CMAKE_LISTS.format(name=name, dependency=dependency, files=files)
    )


def build(name: str, prefix: Path) -> None:
    """Compile the package and install it under `prefix`. CMake speaks only if it fails."""
    site = Path(sysconfig.get_path("purelib")).relative_to(sys.prefix)
    with tempfile.TemporaryDirectory() as folder:
        write_sources(name, Path(folder))
        options = [
            "-DBUILD_TESTING=OFF",
            f"-DCMAKE_INSTALL_PREFIX={prefix}",
            f"-DCMAKE_PREFIX_PATH={os.environ['AMENT_PREFIX_PATH'].replace(':', ';')}",
            f"-DPYTHON_INSTALL_DIR={site}",
            f"-DPython3_EXECUTABLE={sys.executable}",
        ]
        for step in (
            ["-S", ".", "-B", "build", *options],
            ["--build", "build", "--target", "install", "--parallel", str(os.cpu_count())],
        ):
            result = subprocess.run(["cmake", *step], cwd=folder, capture_output=True, text=True)
            if result.returncode:
                sys.exit(f"{result.stdout}{result.stderr}\nerror: could not build {name}")


if __name__ == "__main__":
    print(f"Building {sys.argv[1]}")
    build(sys.argv[1], Path(sys.prefix) / "ros" / sys.argv[1])
