"""A film of a run: the scan with its keypoints, the path, and the status with its cause."""

import textwrap
from pathlib import Path

import cv2
import numpy as np

from radar_odometry.core.arrays import Bytes, Floats
from radar_odometry.core.health import COASTING_CAUSES, STAMP_FAULTS
from radar_odometry.errors import InputError
from radar_odometry.estimate import Estimate, Status
from radar_odometry.evaluation.plan_view import BACKGROUND, BLUE, GREEN, ORANGE, RED, TEXT
from radar_odometry.preprocessing.cartesian import Grid, view_from_above
from radar_odometry.scan import Scan

FILM_FILE = "film.mp4"
_SIZE = 600  # pixels along each side of a panel
_LINE = 24  # pixels for a line of text
_TEXT_LINES = 4
_LINE_LENGTH = 125  # characters
_FRAMES_PER_SECOND = 12  # three times the pace of a 4 Hz radar
_VIEW_BINS = 500  # The view reaches this many bins, so that a long-range radar's shows something,
_LEAST_REACH = 90.0  # and at least these metres.
_NOISE_GREY = 48  # Fainter pixels are left black, since speckle would take most of the file.
_LEAST_SPAN = 50.0  # metres across the path's panel
_STATUS_COLOURS = {Status.INITIALIZING: TEXT, Status.TRACKING: GREEN, Status.COASTING: RED}


class Film:
    """`add` each scan, then `close`. `first_number` is the first scan's place in its recording."""

    def __init__(self, path: Path, title: str, first_number: int = 0) -> None:
        self._title = title
        self._first_number = first_number
        self._positions: Floats = np.empty((0, 2))
        self._is_coasting: list[bool] = []
        size = (2 * _SIZE, _SIZE + _TEXT_LINES * _LINE)
        codec = cv2.VideoWriter.fourcc(*"mp4v")
        self._writer = cv2.VideoWriter(str(path), codec, _FRAMES_PER_SECOND, size)
        if not self._writer.isOpened():
            raise InputError(f"cannot write {path}; --video needs an OpenCV with FFmpeg, as pip's")

    def add(self, scan: Scan, estimate: Estimate) -> None:
        """Append one frame."""
        self._positions = np.vstack([self._positions, estimate.T_odom_radar[:2, 2]])
        self._is_coasting.append(estimate.status is Status.COASTING)
        panels = np.hstack([_scan_panel(scan, estimate), self._path_panel()])
        self._writer.write(np.vstack([panels, self._caption(estimate)]))

    def close(self) -> None:
        """Finish the file, which cannot be played before."""
        self._writer.release()

    def _path_panel(self) -> Bytes:
        """The whole path so far, with x up as the first scan has it."""
        panel = np.full((_SIZE, _SIZE, 3), _bgr(BACKGROUND), np.uint8)
        low, high = self._positions.min(axis=0), self._positions.max(axis=0)
        span = max(1.2 * (high - low).max(), _LEAST_SPAN)
        pixels = Grid(_SIZE, span / _SIZE).to_pixels(self._positions - (low + high) / 2)
        line = np.rint(pixels).astype(np.int32)
        cv2.polylines(panel, [line], False, _bgr(GREEN), 2, cv2.LINE_AA)
        _draw_dots(panel, pixels[self._is_coasting], RED, 3)
        _draw_dots(panel, pixels[-1:], TEXT, 5)
        _write(panel, 0, f"path, {span:.0f} m across; red where it coasted")
        return panel

    def _caption(self, estimate: Estimate) -> Bytes:
        bar = np.full((_TEXT_LINES * _LINE, 2 * _SIZE, 3), _bgr(BACKGROUND), np.uint8)
        number = self._first_number + len(self._positions) - 1
        speed = np.hypot(*estimate.twist[:2])
        turn = np.degrees(estimate.twist[2])
        _write(bar, 0, f"{self._title}, scan {number}: {speed:.1f} m/s, {turn:+.1f} deg/s")
        _write(bar, 1, estimate.status, _STATUS_COLOURS[estimate.status])
        texts = COASTING_CAUSES | STAMP_FAULTS | dict(estimate.warnings)
        causes = ". ".join(texts.get(flag, flag) for flag in sorted(estimate.flags))
        for row, line in enumerate(textwrap.wrap(causes, _LINE_LENGTH), start=2):
            _write(bar, row, line, ORANGE)
        return bar


def _scan_panel(scan: Scan, estimate: Estimate) -> Bytes:
    reach = max(_LEAST_REACH, min(_VIEW_BINS * scan.sensor.range_resolution, scan.ranges[-1]))
    grid = Grid(_SIZE, 2 * reach / _SIZE)
    grey = view_from_above(scan, grid)
    grey[grey < _NOISE_GREY] = 0
    panel = np.dstack([grey] * 3)
    pixels = grid.to_pixels(estimate.keypoints.points)
    _draw_dots(panel, pixels[~estimate.keypoints.inliers], ORANGE, 2)
    _draw_dots(panel, pixels[estimate.keypoints.inliers], GREEN, 2)
    _draw_dots(panel, grid.to_pixels(np.zeros((1, 2))), BLUE, 4)
    panel[:_LINE] = _bgr(BACKGROUND)
    legend = "; green keypoints fit, orange ones do not" if len(pixels) else ""
    _write(panel, 0, f"scan, {2 * reach:.0f} m across{legend}")
    return panel


def _draw_dots(image: Bytes, pixels: Floats, colour: str, radius: int) -> None:
    bgr = _bgr(colour)
    for centre in np.rint(pixels).astype(np.int32).tolist():
        cv2.circle(image, centre, radius, bgr, cv2.FILLED, cv2.LINE_AA)


def _write(image: Bytes, row: int, text: str, colour: str = TEXT) -> None:
    plain = text.replace("°", " deg").encode("ascii", "replace").decode()  # All that the font has.
    corner = (10, row * _LINE + 18)
    cv2.putText(image, plain, corner, cv2.FONT_HERSHEY_SIMPLEX, 0.52, _bgr(colour), 1, cv2.LINE_AA)


def _bgr(colour: str) -> tuple[int, ...]:
    return tuple(bytes.fromhex(colour.removeprefix("#"))[::-1])
