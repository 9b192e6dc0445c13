"""Runs our nodes as real processes, for the demo, the benchmark and the tests."""

import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

from typing_extensions import Self


def use_private_domain() -> None:
    """Keep DDS on this machine, and away from any other ROS system that runs on it."""
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    if os.environ.get("ROS_DISTRO") == "humble":  # It knows only this, which later ones warn of.
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    os.environ["ROS_DOMAIN_ID"] = str(10 + os.getpid() % 90)


class NodeProcess:
    """`python -m radar_odometry.ros.<name>`. As a context manager, it ends with Ctrl-C."""

    def __init__(
        self, name: str, parameters: Mapping[str, object] | None = None, remaps: Sequence[str] = ()
    ) -> None:
        command = [sys.executable, "-m", f"radar_odometry.ros.{name}", "--ros-args"]
        for key, value in (parameters or {}).items():
            command += ["-p", f"{key}:={value}"]
        for remap in remaps:
            command += ["-r", remap]
        self._folder = tempfile.TemporaryDirectory()
        self._log = Path(self._folder.name) / "output"
        with self._log.open("w") as log:
            environment = os.environ | {"ROS_LOG_DIR": self._folder.name}
            self.process = subprocess.Popen(command, stdout=log, stderr=log, env=environment)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        self._folder.cleanup()

    @property
    def output(self) -> str:
        """All that it has printed."""
        return self._log.read_text()

    @property
    def has_failed(self) -> bool:
        """Whether it has ended with an error."""
        return bool(self.process.poll())

    def stop(self) -> int:
        """Press Ctrl-C, and return the exit code."""
        self.process.send_signal(signal.SIGINT)
        try:
            return self.process.wait(30)
        except subprocess.TimeoutExpired:
            self.process.kill()
            return self.process.wait()
