"""Draws docs/methods/learned.png: the keypoints and weights of `hero` and `under_the_radar`."""

from io import BytesIO
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection
from matplotlib.figure import Figure
from PIL import Image

from radar_odometry import Odometry
from radar_odometry.estimate import Keypoints
from radar_odometry.frontends.learned.config import LearnedConfig
from radar_odometry.frontends.learned.view import View
from radar_odometry.simulation import Drive, DriveConfig

PICTURE = Path(__file__).parents[2] / "docs" / "methods" / "learned.png"
SIGMAS = 5  # the size of the ellipses, as in HERO's figure 4
TITLES = {"hero": "hero: a 2 × 2 matrix", "under_the_radar": "under_the_radar: one score"}


def draw_keypoints(axes: Axes, keypoints: Keypoints) -> None:
    """Draw each matched keypoint with its uncertainty. The plot's axes are (y, x)."""
    for chosen, colour, label in (
        (keypoints.inliers, "tab:blue", "inlier"),
        (~keypoints.inliers, "tab:red", "outlier"),
    ):
        centres = keypoints.points[chosen, ::-1]
        variances, directions = np.linalg.eigh(keypoints.covariances[chosen, ::-1, ::-1])
        widths, heights = 2 * SIGMAS * np.sqrt(variances).T
        angles = np.degrees(np.arctan2(directions[:, 1, 0], directions[:, 0, 0]))
        ellipses = EllipseCollection(
            widths,
            heights,
            angles,
            units="xy",
            offsets=centres,
            offset_transform=axes.transData,
            facecolors="none",
            edgecolors=colour,
            linewidths=0.7,
        )
        axes.add_collection(ellipses, autolim=False)
        axes.plot(*centres.T, ".", color=colour, markersize=2, label=label)
    axes.legend(loc="lower right", markerscale=4)


def main() -> None:
    """Track the start of a simulated drive with both methods, and draw the last scan."""
    drive = Drive(DriveConfig(length=60.0))
    scans = [drive.scan(index) for index in range(4)]
    view = View.from_scan(scans[-1], LearnedConfig())
    reach = view.grid.size * view.grid.resolution / 2

    figure = Figure(figsize=(10, 5.2), layout="constrained")
    for axes, (method, title) in zip(figure.subplots(1, 2), TITLES.items(), strict=True):
        odometry = Odometry.from_method(method)
        estimates = [odometry.process(scan) for scan in scans]
        # The noise is hidden, so that the ellipses stand out.
        image = np.where(view.image > 0.25, view.image, 0)
        axes.imshow(image, cmap="gray_r", vmax=2, extent=(reach, -reach, -reach, reach))
        draw_keypoints(axes, estimates[-1].keypoints)
        axes.set(title=f"{title} for each match", xlabel="y (m)", ylabel="x (m)")
    full_colour = BytesIO()
    figure.savefig(full_colour, dpi=110)
    # A palette makes the file several times smaller.
    Image.open(full_colour).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(PICTURE)


if __name__ == "__main__":
    main()
