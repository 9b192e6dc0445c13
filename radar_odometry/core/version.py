"""The version that a run records."""

from importlib import metadata


def package_version() -> str:
    """That of the installed package."""
    try:
        return metadata.version("radar_odometry")
    except metadata.PackageNotFoundError:
        return "unknown (not installed)"
