"""`radar-odometry info`: what an input holds, and what is assumed about it."""

from collections.abc import Iterator
from dataclasses import asdict, replace
from datetime import datetime, timezone
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from radar_odometry.cli.options import ConfigOption, SensorOption, SetOption, config_from
from radar_odometry.core.settings import settings_of
from radar_odometry.errors import InputError
from radar_odometry.io.frames import BASE_FRAME
from radar_odometry.io.input_settings import InputSettings
from radar_odometry.io.recognition import find_recordings, open_recording
from radar_odometry.io.sequence import Sequence
from radar_odometry.sensors import Sensor


def info(
    path: Annotated[Path, typer.Argument(metavar="INPUT", help="A recording, or several's folder")],
    sensor: SensorOption = None,
    config_file: ConfigOption = None,
    settings: SetOption = None,
) -> None:
    """Say what an input holds, and what a run would assume."""
    hints = config_from(config_file, settings, sensor=sensor).hints
    recordings = find_recordings(path)
    failures = 0
    for recording in recordings:
        try:
            facts = _facts_of(recording, hints)
        except InputError as error:
            if len(recordings) == 1:
                raise
            facts = [("error", str(error))]
            failures += 1
        print(recording, *(f"  {name:<24}{value}" for name, value in facts), sep="\n")
    if failures:
        raise InputError(f"{failures} of {len(recordings)} recordings cannot be read")


def _facts_of(recording: Path, hints: InputSettings) -> list[tuple[str, str]]:
    """The name and the value of each line to print."""
    try:
        sequence = open_recording(recording, hints)
    except InputError as error:
        # Any bin size will do to say the rest. If the fault is another, this raises it again.
        stand_in = {"range_resolution": Sensor.range_resolution, **hints.radar}
        sequence = open_recording(recording, replace(hints, radar=stand_in))
        sequence.notes = [note for note in sequence.notes if not note.startswith("sensor settings")]
        return [*_facts(sequence, knows_bin_size=False), ("needed for a run", str(error))]
    return list(_facts(sequence, knows_bin_size=True))


def _facts(sequence: Sequence, knows_bin_size: bool) -> Iterator[tuple[str, str]]:
    scan, readings = next(sequence.with_gyro())
    rays, bins = scan.power.shape
    start = datetime.fromtimestamp(scan.stamp_ns / 1e9, timezone.utc)
    azimuth_step = np.median(np.diff(np.unwrap(scan.azimuths)))
    yield "recognised as", sequence.kind
    yield "scans", f"{len(sequence)}, from {start:%Y-%m-%d %H:%M:%S} UTC"
    reach = f", out to {scan.ranges[-1]:.1f} m" if knows_bin_size else ""
    yield "first scan", f"{rays} rays of {bins} bins{reach}"
    direction = "counter-clockwise" if azimuth_step > 0 else "clockwise"
    yield "sweep", f"{np.ptp(scan.times):.3f} s, {direction}"
    yield "chirps", "all up" if (scan.chirps > 0).all() else "alternating"
    yield "frame", sequence.frame
    yield "mount", _describe_mount(sequence)
    for name, value in asdict(scan.sensor).items():
        text = f"{value:g} {settings_of(Sensor)[name].unit}".strip()
        yield f"radar.{name}", text if knows_bin_size or name != "range_resolution" else "unknown"
    yield "truth", _describe_truth(sequence)
    yield "gyro", "yes" if readings else "none"
    for note in sequence.remarks():
        yield "note", note


def _describe_mount(sequence: Sequence) -> str:
    try:
        T_base_radar = sequence.mount(BASE_FRAME)
    except InputError as error:
        return f"unusable: {error}"
    if T_base_radar is None:
        return "none"
    # Adding zero to the rounded values turns -0.0 into 0.0.
    x, y, z = T_base_radar[:3, 3].round(2) + 0.0
    yaw = np.degrees(np.arctan2(T_base_radar[1, 0], T_base_radar[0, 0])).round(1) + 0.0
    side = ", z down" if T_base_radar[2, 2] < 0 else ""
    return f"x {x:.2f} m, y {y:.2f} m, z {z:.2f} m, yaw {yaw:.1f}°{side} in {BASE_FRAME}"


def _describe_truth(sequence: Sequence) -> str:
    try:
        truth = sequence.truth
    except InputError as error:
        return f"unusable: {error}"
    if truth is None:
        return "none"
    kind = "poses" if truth.has_headings else "positions"
    return "; ".join([f"{len(truth)} {kind} over {truth.distances()[-1]:.1f} m", *truth.notes])
