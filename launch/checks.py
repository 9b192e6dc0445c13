"""What odometry.launch.py decides without ROS: unknown arguments, and which exits are failures."""

import signal
from difflib import get_close_matches

# Launch and launch_ros keep these among the arguments.
LAUNCHS_OWN = {
    "emulate_tty",
    "global_params",
    "launch-prefix",
    "launch-prefix-filter",
    "ros_namespace",
    "ros_remaps",
    "sigkill_timeout",
    "sigterm_timeout",
}
# Our names for the arguments of Nav2's launch files.
SYNONYMS = {"map": "map_path", "params_file": "config", "use_rviz": "rviz"}


def unknown_arguments(names, known):
    """A complaint about each name that is not known. The nodes check those with a dot."""
    complaints = []
    for name in sorted(set(names) - set(known) - LAUNCHS_OWN):
        if "." not in name:
            nearest = SYNONYMS.get(name) or get_close_matches(name.lower(), known, 1, 0.0)[0]
            complaints.append(f"unknown launch argument '{name}'; did you mean '{nearest}'?")
    return complaints


def has_failed(returncode):
    """Whether a process ended with an error or crashed, as opposed to being asked to stop."""
    return returncode not in (0, -signal.SIGINT, -signal.SIGTERM)


def is_true(given, name, default):
    """An argument's truth value."""
    text = given.get(name, str(default)).lower()
    if text not in ("true", "false", "1", "0"):
        raise ValueError(f"{name} must be true or false, not '{given[name]}'")
    return text in ("true", "1")
