"""Shorter timers for Fast DDS, whose own are 3 s. Other middlewares ignore them.

A scan is larger than Fast DDS's shared memory, so it can overwrite the messages sent just before
it, and their topics stall until the next heartbeat. And of two processes that start together, one
may be found only at the next announcement.
"""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

_VARIABLE = "FASTRTPS_DEFAULT_PROFILES_FILE"
_USERS_VARIABLES = (_VARIABLE, "FASTDDS_DEFAULT_PROFILES_FILE")
_USERS_FILES = ("DEFAULT_FASTRTPS_PROFILES.xml", "DEFAULT_FASTDDS_PROFILES.xml")
_PROFILES = """\
<profiles xmlns="http://www.eprosima.com">
  <participant profile_name="radar_odometry_participant" is_default_profile="true">
    <rtps><builtin><discovery_config>
      <leaseAnnouncement><sec>0</sec><nanosec>500000000</nanosec></leaseAnnouncement>
    </discovery_config></builtin></rtps>
  </participant>
  <data_writer profile_name="radar_odometry_writer" is_default_profile="true">
    <times><heartbeatPeriod><sec>0</sec><nanosec>20000000</nanosec></heartbeatPeriod></times>
  </data_writer>
</profiles>
"""


@contextmanager
def short_timers() -> Iterator[None]:
    """Shorten the timers, unless the user has profiles. Create the first node in this context."""
    is_set = any(map(os.environ.get, _USERS_VARIABLES)) or any(map(os.path.exists, _USERS_FILES))
    with ExitStack() as stack:
        if not is_set:
            with suppress(OSError):  # With no folder to write to, a node runs on the long timers.
                path = Path(stack.enter_context(TemporaryDirectory()), "profiles.xml")
                path.write_text(_PROFILES)
                os.environ[_VARIABLE] = str(path)
                stack.callback(os.environ.pop, _VARIABLE)
        yield
