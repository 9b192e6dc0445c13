"""Writes docs/settings.md from the declarations of the settings.

Usage: python -m tools.settings_page
"""

from pathlib import Path

from radar_odometry.config import SECTIONS, Config
from radar_odometry.core.settings import settings_of
from radar_odometry.simulation import DriveConfig
from radar_odometry.training.config import TrainConfig

PAGE = Path(__file__).parents[1] / "docs" / "settings.md"

_INTRODUCTION = """\
# Settings

`python -m tools.settings_page` writes this page from the code.

A setting has one name everywhere: in `--set KEY=VALUE`, as a ROS parameter, and in a
[parameter file](parameters.md). Single values override the file, which overrides the method's
preset in [`config/`](../config), which overrides the defaults below.
"""
_NOTES = {
    "radar": " What you set overrides the input. Where neither says, the default holds, except that"
    " a recording without a range resolution is refused."
}


def settings_page() -> str:
    parts = [_INTRODUCTION, _table(Config, "")]
    for name, section in {**SECTIONS, "train": TrainConfig}.items():
        summary = section.__doc__.splitlines()[0] + _NOTES.get(name, "")
        parts += [f"## `{name}`\n\n{summary}\n", _table(section, f"{name}.")]
    parts += ["## The simulator\n\nFor `radar-odometry simulate`.\n", _table(DriveConfig, "")]
    return "\n".join(parts)


def _table(section: type, prefix: str) -> str:
    rows = ["| Key | Default | Allowed | Meaning |", "|---|---|---|---|"]
    for name, declared in settings_of(section).items():
        default = "" if declared.default == "" else f"`{_text(declared.default)}`"
        allowed = ", ".join(filter(None, declared.choices))
        if declared.limits:
            allowed = f"{declared.limits[0]:g} to {declared.limits[1]:g} {declared.unit}".strip()
        rows.append(f"| `{prefix}{name}` | {default} | {allowed} | {declared.help} |")
    return "\n".join(rows) + "\n"


def _text(value: object) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)


if __name__ == "__main__":
    PAGE.write_text(settings_page())
