"""Writes docs/settings.md from the declarations of the settings.

Usage: python -m tools.settings_page
"""

from pathlib import Path

from radar_odometry.config import METHODS, SECTIONS, Config
from radar_odometry.core.settings import settings_of
from radar_odometry.simulation import DriveConfig
from radar_odometry.training.config import TrainConfig

PAGE = Path(__file__).parents[1] / "docs" / "settings.md"

_INTRODUCTION = """\
# Settings

`python -m tools.settings_page` writes this page from the code.

A setting has one name everywhere: `--set KEY=VALUE` on the command line, a ROS parameter of the
node, and a key in a parameter file (`--config`). Single values override the file, which overrides
the method's preset in `config/`, which overrides the defaults below.

```yaml
/**:
  ros__parameters:
    format_version: 1
    method: orora
    cen_orb:
      detector: cen2019
```
"""
_NOTES = {"radar": " Each is unset unless you set it, and then overrides what the input says."}


def settings_page() -> str:
    parts = [_INTRODUCTION, _table(Config, ""), "## What the presets change\n", _presets()]
    for name, section in {**SECTIONS, "train": TrainConfig}.items():
        summary = section.__doc__.splitlines()[0] + _NOTES.get(name, "")
        parts += [f"## `{name}`\n\n{summary}\n", _table(section, f"{name}.")]
    parts += ["## The simulator\n\nFor `radar-odometry simulate`.\n", _table(DriveConfig, "")]
    return "\n".join(parts)


def _table(section: type, prefix: str) -> str:
    rows = ["| Key | Default | Allowed | Meaning |", "|---|---|---|---|"]
    for name, declared in settings_of(section).items():
        default = (
            "" if prefix == "radar." or declared.default == "" else f"`{_text(declared.default)}`"
        )
        allowed = ", ".join(filter(None, declared.choices))
        if declared.limits:
            allowed = f"{declared.limits[0]:g} to {declared.limits[1]:g} {declared.unit}".strip()
        rows.append(f"| `{prefix}{name}` | {default} | {allowed} | {declared.help} |")
    return "\n".join(rows) + "\n"


def _presets() -> str:
    rows, defaults = ["| Method | Settings |", "|---|---|"], Config().values()
    for method in METHODS:
        changed = [
            f"`{key}={_text(value)}`"
            for key, value in Config.load({"method": method}).values().items()
            if key.endswith("_end") or (key != "method" and value != defaults[key])
        ]
        rows.append(f"| `{method}` | {', '.join(changed)} |")
    return "\n".join(rows) + "\n"


def _text(value: object) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)


if __name__ == "__main__":
    PAGE.write_text(settings_page())
