"""Draws docs/methods/scan_to_map.png. Run `python -m tools.figures.scan_to_map`."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from radar_odometry import Odometry
from radar_odometry.backends.local_map.back_end import LocalMapConfig
from radar_odometry.core.cloud import Cloud
from radar_odometry.frontends.peaks import Peaks
from radar_odometry.preprocessing.cartesian import Grid, cartesian_image
from radar_odometry.registration.moment_grid import MomentGrid
from radar_odometry.registration.peaks import PeaksConfig
from radar_odometry.registration.state import state_of
from radar_odometry.simulation import Drive, DriveConfig

OUTPUT = Path(__file__).parents[2] / "docs/methods/scan_to_map.png"
SCANS = 20
REACH = 45.0  # metres from the radar to the edge of a panel
PIXELS = 360


def main() -> None:
    drive = Drive(DriveConfig(length=150, seed=4))
    scans = [drive.scan(index) for index in range(SCANS)]
    odometry = Odometry.from_method("scan_to_map")
    estimates = [odometry.process(scan) for scan in scans]
    scan = scans[-1]
    estimate = estimates[-1]

    # The back end keeps its map to itself, so build one like it from the estimated poses.
    config = LocalMapConfig()
    peaks = Peaks(PeaksConfig())
    config = config.at_scale(1.0)
    grid = MomentGrid(config.cell_size, config.fade_distance)
    for earlier_scan, earlier in zip(scans[1:-2], estimates[1:-2], strict=True):
        cloud = peaks.describe(earlier_scan, earlier.twist)
        travelled = np.hypot(*earlier.twist[:2]) * np.ptp(earlier_scan.times)
        grid.add(cloud, state_of(earlier.T_odom_radar, earlier.twist), travelled)

    # Show the map as the agreement that a point at each pixel would have.
    view = Grid(PIXELS, 2 * REACH / PIXELS)
    steps = np.linspace(REACH, -REACH, PIXELS)
    xy = np.stack(np.meshgrid(steps, steps, indexing="ij"), axis=-1).reshape(-1, 2)
    probes = Cloud.at_rest(xy, np.ones(len(xy)))
    noise = np.array([config.range_sigma, np.radians(config.azimuth_sigma)])
    agreement = grid.agreement(probes, state_of(estimate.T_odom_radar, estimate.twist), noise)

    figure = Figure(figsize=(12, 4.5), dpi=85, layout="constrained")
    panels = figure.subplots(1, 3, sharex=True, sharey=True)
    extent = (REACH, -REACH, -REACH, REACH)  # x points up the page, and y to the left
    image = cartesian_image(scan, scan.power, view)
    panels[0].imshow(image // 8, cmap="gray_r", extent=extent, interpolation="nearest")
    panels[0].set(title="The scan", ylabel="x (m)")

    cloud = peaks.describe(scan, estimate.twist)
    x, y = cloud.points.xy.T
    panels[1].scatter(y, x, s=9 * cloud.weights, color="black", linewidths=0)
    panels[1].set_title("Its peaks, sized by weight")

    panels[2].imshow(agreement.reshape(PIXELS, PIXELS), cmap="gray_r", extent=extent, vmax=1.6)
    inliers = estimate.keypoints.inliers
    for chosen, colour, label in (
        (inliers, "tab:blue", "fits the map"),
        (~inliers, "tab:orange", "does not"),
    ):
        x, y = estimate.keypoints.points[chosen].T
        panels[2].scatter(y, x, s=7, color=colour, linewidths=0, label=label)
    panels[2].set_title("A third of them, registered to the map (grey)")
    panels[2].legend(loc="lower right", markerscale=2)

    for panel in panels:
        panel.plot(0, 0, "^", color="tab:red")
        panel.set(xlim=(REACH, -REACH), ylim=(-REACH, REACH), aspect="equal", xlabel="y (m)")
    figure.savefig(OUTPUT)


if __name__ == "__main__":
    main()
