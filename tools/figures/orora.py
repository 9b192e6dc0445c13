"""Draws docs/methods/orora.png. Run `python -m tools.figures.orora`."""

from pathlib import Path

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from radar_odometry.backends.pairwise import gnc_acote
from radar_odometry.core.motion import Guess
from radar_odometry.frontends.cen_orb.front_end import CenOrb, CenOrbConfig
from radar_odometry.preprocessing.cartesian import Grid, cartesian_image
from radar_odometry.simulation import Drive, DriveConfig

OUTPUT = Path(__file__).parents[2] / "docs/methods/orora.png"
REACH = 45.0  # metres from the radar to the edge of a panel
PIXELS = 360


def main() -> None:
    drive = Drive(DriveConfig(length=150, seed=4))
    earlier_scan = drive.scan(18)
    scan = drive.scan(19)
    interval = (scan.stamp_ns - earlier_scan.stamp_ns) * 1e-9

    # As at a cold start, nothing is known of the motion, so the search is wide.
    twist = np.zeros(3)
    front_end = CenOrb(CenOrbConfig())
    earlier = front_end.describe(earlier_scan, twist)
    later = front_end.describe(scan, twist)
    matches = front_end.match(earlier, later, Guess(np.eye(3), twist, 3.0, 0.08))
    motion = gnc_acote.estimate_motion(matches, interval, twist, gnc_acote.GncAcoteConfig())

    figure = Figure(figsize=(12, 4.5), dpi=85, layout="constrained")
    panels = figure.subplots(1, 3, sharex=True, sharey=True)
    extent = (REACH, -REACH, -REACH, REACH)  # x points up the page, and y to the left
    image = cartesian_image(scan, scan.power, Grid(PIXELS, 2 * REACH / PIXELS))
    panels[0].imshow(image // 8, cmap="gray_r", extent=extent, interpolation="nearest")
    panels[0].set(title="The scan", ylabel="x (m)")

    x, y = later.points.xy.T
    panels[1].scatter(y, x, s=6, color="black", linewidths=0)
    panels[1].set_title("Its Cen2018 keypoints")

    segments = np.stack([matches.earlier.xy, matches.later.xy], axis=1)[..., ::-1]
    for chosen, colour, label in (
        (~motion.inliers, "tab:orange", "rejected"),
        (motion.inliers, "tab:blue", "inlier"),
    ):
        lines = LineCollection(segments[chosen], colors=colour, linewidths=1, label=label)
        panels[2].add_collection(lines)
    panels[2].set_title("ORB matches with the scan before")
    panels[2].legend(loc="lower right")

    for panel in panels:
        panel.plot(0, 0, "^", color="tab:red")
        panel.set(xlim=(REACH, -REACH), ylim=(-REACH, REACH), aspect="equal", xlabel="y (m)")
    figure.savefig(OUTPUT)


if __name__ == "__main__":
    main()
