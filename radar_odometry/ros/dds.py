"""Shorter timers for Fast DDS, whose own are 3 s. With another middleware, nothing is changed.

A scan is larger than Fast DDS's shared memory, so it can overwrite the messages sent just before
it, and their topics stall until the next heartbeat. And of two processes that start together, one
may be found only at the next announcement.
"""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from xml.etree import ElementTree

from ament_index_python import PackageNotFoundError, get_package_share_directory
from rclpy.utilities import get_rmw_implementation_identifier

# By Fast DDS's major version: the variable that names the profiles, and the heartbeat's element.
_VARIABLES = {2: "FASTRTPS_DEFAULT_PROFILES_FILE", 3: "FASTDDS_DEFAULT_PROFILES_FILE"}
_HEARTBEATS = {2: "heartbeatPeriod", 3: "heartbeat_period"}
_FIRST_RMW_FOR_VERSION_3 = 9  # Kilted's rmw_fastrtps
_USERS_FILES = ("DEFAULT_FASTRTPS_PROFILES.xml", "DEFAULT_FASTDDS_PROFILES.xml")
_PROFILES = """\
<profiles xmlns="http://www.eprosima.com">
  <participant profile_name="radar_odometry_participant" is_default_profile="true">
    <rtps><builtin><discovery_config>
      <leaseAnnouncement><sec>0</sec><nanosec>500000000</nanosec></leaseAnnouncement>
    </discovery_config></builtin></rtps>
  </participant>
  <data_writer profile_name="radar_odometry_writer" is_default_profile="true">
    <times><{heartbeat}><sec>0</sec><nanosec>20000000</nanosec></{heartbeat}></times>
  </data_writer>
</profiles>
"""


@contextmanager
def short_timers() -> Iterator[None]:
    """Shorten the timers, unless the user has profiles. Create the first node in this context."""
    is_fast_dds = get_rmw_implementation_identifier().startswith("rmw_fastrtps")
    with ExitStack() as stack:
        if is_fast_dds and not _has_users_profiles():
            # With no folder to write to, or an unknown version, a node runs on the long timers.
            with suppress(OSError, PackageNotFoundError):
                version = _fast_dds_version()
                path = Path(stack.enter_context(TemporaryDirectory()), "profiles.xml")
                path.write_text(_PROFILES.format(heartbeat=_HEARTBEATS[version]))
                os.environ[_VARIABLES[version]] = str(path)
                stack.callback(os.environ.pop, _VARIABLES[version])
        yield


def _has_users_profiles() -> bool:
    is_named = any(map(os.environ.get, _VARIABLES.values()))
    return is_named or any(map(os.path.exists, _USERS_FILES))


def _fast_dds_version() -> int:
    """Fast DDS's major version. It has no package of its own to ask, so its ROS adapter tells."""
    manifest = Path(get_package_share_directory("rmw_fastrtps_shared_cpp"), "package.xml")
    major = int(ElementTree.parse(manifest).findtext("version", "0").partition(".")[0])
    return 3 if major >= _FIRST_RMW_FOR_VERSION_3 else 2
