"""Draws docs/methods/r3o.png: how `r3o` measures the rotation between two simulated scans."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import fft

from radar_odometry.core.geometry import between, exp, yaw_of
from radar_odometry.core.motion import Guess
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.frontends.radon.config import RadonConfig
from radar_odometry.frontends.radon.front_end import Radon
from radar_odometry.frontends.radon.slices import ANGLES
from radar_odometry.simulation import Drive, DriveConfig

PICTURE = Path(__file__).parents[2] / "docs" / "methods" / "r3o.png"
TWIST = np.array([8.0, 0.0, 0.35])  # a left turn of 5° a scan
SHOWN_SLICE = 20


def main() -> None:
    """Register two scans of a bend, and draw the image, its spectrum, a slice and the result."""
    times = np.arange(0, 3, 0.05)
    route = Trajectory(np.rint(times * 1e9).astype(np.int64), exp(np.outer(times, TWIST)))
    drive = Drive(DriveConfig(), route)
    config = RadonConfig()
    radon = Radon(config)
    earlier, later = (radon.describe(drive.scan(index), TWIST) for index in (0, 1))
    assert earlier is not None and later is not None
    rotation = radon.match(earlier, later, Guess(np.eye(3), TWIST, 3.0, 0.3)).rotation

    figure = Figure(figsize=(9, 7), layout="constrained")
    panels = figure.subplots(2, 2, height_ratios=(3, 2))
    image_axes, spectrum_axes, slice_axes, candidate_axes = panels.ravel()

    size = config.image_size
    reach = size * config.resolution / 2
    image = later.echoes.image(TWIST, 0.0, size // 2, 2 * config.resolution)
    extent = (reach, -reach, -reach, reach)
    image_axes.imshow(np.sqrt(image[::-1, ::-1]), cmap="gray_r", extent=extent)
    image_axes.set(title="1. The strongest echoes", xlabel="y (m)", ylabel="x (m)")

    decibels = 20 * np.log10(np.abs(fft.fftshift(fft.fft2(image, (size, size)))))
    spectrum_axes.imshow(decibels[::-1, ::-1], cmap="gray_r", vmin=np.median(decibels))
    spectrum_axes.set(title="2. Their magnitude spectrum (dB)", xticks=[], yticks=[])

    angles = np.arange(ANGLES) * 180 / ANGLES
    for spectra, label in ((earlier, "earlier scan"), (later, "later scan")):
        line_sums = fft.irfft(spectra.slices[SHOWN_SLICE], ANGLES)
        slice_axes.plot(angles, line_sums / line_sums.mean(), label=label)
    slice_axes.set(title=f"3. Slice number {SHOWN_SLICE}", xlabel="θ (°)", ylabel="sum / mean")
    slice_axes.legend()

    candidates = np.degrees(rotation.candidates)
    for chosen, style, label in (
        (rotation.inliers, ".", "kept"),
        (~rotation.inliers, "x", "dropped"),
    ):
        candidate_axes.plot(np.flatnonzero(chosen), candidates[chosen], style, label=label)
    true_yaw = float(yaw_of(between(*drive.truth.poses[:2])))
    candidate_axes.axhline(np.degrees(rotation.yaw), linewidth=1, label="estimate")
    candidate_axes.axhline(np.degrees(true_yaw), color="black", linestyle=":", label="truth")
    candidate_axes.set(
        title="4. One candidate from each slice", xlabel="slice", ylabel="rotation (°)"
    )
    candidate_axes.margins(y=0.35)
    candidate_axes.legend(loc="upper center", ncols=4, fontsize="small", columnspacing=1)
    figure.savefig(PICTURE, dpi=85)


if __name__ == "__main__":
    main()
