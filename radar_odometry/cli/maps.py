"""`radar-odometry map`: looks into saved maps, exports them, and joins them."""

from collections.abc import Iterator
from datetime import datetime, timezone
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from radar_odometry.cli.options import ConfigOption, SetOption, config_from
from radar_odometry.cli.terminal import remark
from radar_odometry.core.atomic import check_writable
from radar_odometry.core.geometry import path_lengths
from radar_odometry.errors import InputError
from radar_odometry.mapping.export import save_with_exports, write_exports
from radar_odometry.mapping.keyframe import Map
from radar_odometry.mapping.map_file import format_version_of, read_map
from radar_odometry.mapping.occupancy import GridBuilder
from radar_odometry.mapping.radar_geometry import describe_geometry

MapArgument = Annotated[Path, typer.Argument(help="A saved map")]


def info(file: MapArgument) -> None:
    """Say what a map holds."""
    facts = [*_facts(read_map(file))]
    size = f"format {format_version_of(file)}, {file.stat().st_size / 1e6:.1f} MB"
    print(file, *(f"  {name:<16}{value}" for name, value in [("file", size), *facts]), sep="\n")


def export(
    file: MapArgument,
    out: Annotated[
        Path | None, typer.Option(help="A folder for the files; default: beside the map")
    ] = None,
    config_file: ConfigOption = None,
    settings: SetOption = None,
) -> None:
    """Write a map's picture, point cloud and grid again. The map stays as it is."""
    config = config_from(config_file, settings).mapping
    map_ = read_map(file)
    stem = out / file.name if out else file
    write_exports(stem, map_, GridBuilder(config).update(map_))
    print(f"wrote {stem}.png, .ply, .pgm and .yaml")


def merge(
    old: Annotated[Path, typer.Argument(help="The map whose frame is kept")],
    new: Annotated[Path, typer.Argument(help="The map whose keyframes win where both have some")],
    out: Annotated[Path, typer.Option(help="The joined map's file, which must be new")],
    config_file: ConfigOption = None,
    settings: SetOption = None,
) -> None:
    """Join two maps where they overlap, or update a site that has changed."""
    from radar_odometry.mapping.merge import merge_maps  # Loads GTSAM, which few commands need.

    config = config_from(config_file, settings).mapping
    if out.exists():
        raise InputError(f"{out} exists already; choose another output, or remove it")
    check_writable(out)
    merged, notes = merge_maps(read_map(old), read_map(new), config)
    save_with_exports(out, merged, GridBuilder(config).update)
    for note in notes:
        remark(f"note: {note}")
    print(f"{len(merged)} keyframes in {out}")


def _facts(map_: Map) -> Iterator[tuple[str, str]]:
    """The name and the value of each line to print."""
    keyframes = map_.keyframes
    positions = map_.poses[:, :2, 2]
    stamps_ns = [keyframe.stamp_ns for keyframe in keyframes]
    first, last = (datetime.fromtimestamp(f(stamps_ns) / 1e9, timezone.utc) for f in (min, max))
    (left, bottom), (right, top) = positions.min(axis=0), positions.max(axis=0)
    yield "keyframes", f"{len(map_)}, with {sum(len(k.points) for k in keyframes)} points"
    yield "loops", str(len(map_.closures))
    yield "path", f"{sum(path_lengths(k.approach)[-1] for k in keyframes):.0f} m"
    yield "extent", f"x from {left:.0f} to {right:.0f} m, y from {bottom:.0f} to {top:.0f} m"
    yield "recorded", f"from {first:%Y-%m-%d %H:%M:%S} to {last:%Y-%m-%d %H:%M:%S} UTC"
    yield "embedding", map_.embedding
    yield "keypoints", map_.keypoint_weights or "none"
    yield "geometry", describe_geometry(map_.geometry) or "not recorded"
    place = "none"
    if earth := map_.georeference:
        ((latitude, longitude),) = earth.to_degrees(np.zeros((1, 2)))
        (heading,) = earth.headings(np.eye(3)[None])
        place = (
            f"the origin is at latitude {latitude:.7f}, longitude {longitude:.7f}, and x heads "
            f"{heading:.2f}° from north; sigma {earth.sigma:.2f} m"
        )
    yield "georeference", place
