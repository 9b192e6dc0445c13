"""Builds the package for pip and for colcon. Its name, version and people are in package.xml."""

from pathlib import Path
from xml.etree import ElementTree

from setuptools import find_packages, setup

NAME = "radar_odometry"
DASK = "distributed>=2024.1"
MANIFEST = ElementTree.parse(Path(__file__).with_name("package.xml")).getroot()


def shared(folder: str, pattern: str) -> tuple[str, list[str]]:
    """A folder's files, installed where ROS tools look for them."""
    return f"share/{NAME}/{folder}", sorted(str(path) for path in Path(folder).glob(pattern))


setup(
    name=NAME,
    version=MANIFEST.findtext("version"),
    description=MANIFEST.findtext("description"),
    maintainer=MANIFEST.findtext("maintainer"),
    maintainer_email=MANIFEST.find("maintainer").get("email"),
    license=MANIFEST.findtext("license"),
    python_requires=">=3.10",
    packages=find_packages(include=[NAME, f"{NAME}.*"]),
    package_data={
        NAME: ["py.typed", "presets/*.yaml", "presets/training/*.yaml", "weights/*.safetensors"]
    },
    include_package_data=False,
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
        shared("config", "*.yaml"),
        shared("config/training", "*.yaml"),
        shared("examples", "*.yaml"),
        shared("examples", "*.launch.py"),
        shared("launch", "*.py"),
        shared("rviz", "*.rviz"),
    ],
    install_requires=[
        "gtsam>=4.3,<5; python_version >= '3.11'",
        # Python 3.10 has gtsam 4.2 alone, which crashes with numpy 2, and no wheel of it for Arm.
        "gtsam>=4.2,<5; python_version < '3.11' and platform_machine != 'aarch64'",
        "numpy>=1.26,<2; python_version < '3.11'",
        "numpy>=1.26; python_version >= '3.11'",
        "matplotlib>=3.8",
        "numba>=0.60",
        "opencv-python-headless>=4.10",
        "pyproj>=3.6",
        "python-dateutil>=2.8",
        "PyYAML>=6",
        "rich>=13",
        "rosbags>=0.11,<0.12",
        "safetensors>=0.4",
        "scipy>=1.11",
        # NVIDIA's builds for Jetsons are pre-releases, which ">=2.4" would have pip replace.
        "torch>=2.4.0a0,<3",
        "threadpoolctl>=3.1",
        "typer>=0.16",
        "typing-extensions>=4",
    ],
    extras_require={
        "cluster": [DASK],
        "test": [
            DASK,
            "evo",
            "hypothesis",
            "mypy",
            "pytest>=8",
            "pytest-xdist",
            "ruff",
            "types-PyYAML",
        ],
    },
    entry_points={
        "console_scripts": [
            f"radar-odometry = {NAME}.cli.main:main",
            *(
                f"{job}_node = {NAME}.ros.start:{job}"
                for job in ("odometry", "mapping", "player", "simulator", "guard")
            ),
        ]
    },
    zip_safe=False,
)
