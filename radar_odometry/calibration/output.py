"""A calibration as text: the report for the terminal, and the parameter file."""

import json
import textwrap
from collections.abc import Iterator, Mapping

import numpy as np

from radar_odometry.calibration.calibrate import Calibration
from radar_odometry.config.parameter_file import FORMAT_VERSION
from radar_odometry.core.settings import Value

_WIDTH = 100  # characters


def report(calibration: Calibration) -> str:
    """Each value with its evidence, and then what the drive does not show."""
    lines = [_describe_drive(calibration)]
    shown = []
    for finding in calibration.findings:
        if finding.value is not None:
            value = _yaml_value(finding.value).strip('"')
            shown += [f"  {finding.key} = {value}", *_wrap(finding.reason, "      ")]
    if shown:
        lines += ["", "The drive shows:", *shown]
    if missing := list(_not_shown(calibration, "  ")):
        lines += ["", "The drive does not show:", *missing]
    return "\n".join(lines)


def parameter_file(calibration: Calibration, given: Mapping[str, Value]) -> str:
    """A ROS parameter file with what the drive shows, and the other settings that were `given`."""
    lines = [
        "# Written by 'radar-odometry calibrate'. Each ± holds the true value 19 times in 20.",
        *_wrap(_describe_drive(calibration), "# "),
        "/**:",
        "  ros__parameters:",
        f"    format_version: {FORMAT_VERSION}",
    ]
    kept = dict(given)
    for finding in calibration.findings:
        if finding.value is not None:
            lines += ["", *_wrap(finding.reason, "    # ")]
            lines.append(f"    {finding.key}: {_yaml_value(finding.value)}")
            kept.pop(finding.key, None)
    if kept:
        lines += ["", "    # As they were given to the command; the drive did not check them."]
        lines += [f"    {key}: {_yaml_value(value)}" for key, value in kept.items()]
    if missing := list(_not_shown(calibration, "#   ")):
        lines += ["", "# The drive does not show:", *missing]
    return "\n".join([*lines, ""])


def _describe_drive(calibration: Calibration) -> str:
    track = calibration.track
    distance = f" and {track.distance:.0f} m" if calibration.has_scale else ""
    return (
        f"From {len(track)} scans over {track.seconds[-1]:.0f} s{distance}, of which odometry "
        f"tracked {100 * track.tracked_share:.0f} %."
    )


def _not_shown(calibration: Calibration, indent: str) -> Iterator[str]:
    """The settings without a value. Those that have the same reason stand together."""
    keys_by_reason: dict[str, list[str]] = {}
    for finding in calibration.findings:
        if finding.value is None:
            keys_by_reason.setdefault(finding.reason, []).append(finding.key)
    for reason, keys in keys_by_reason.items():
        yield from _wrap(", ".join(keys), indent)
        yield from _wrap(reason, f"{indent}    ")


def _wrap(text: str, indent: str) -> list[str]:
    lines = textwrap.wrap(text, _WIDTH - len(indent), break_on_hyphens=False)
    return [indent + line for line in lines]


def _yaml_value(value: Value) -> str:
    """Spell a value so that ROS gives it the right type. It would read a bare y as true."""
    if isinstance(value, float):
        return np.format_float_positional(value, trim="0")
    return json.dumps(value, ensure_ascii=False)
