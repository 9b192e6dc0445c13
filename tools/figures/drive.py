"""Draws docs/drive.gif, the README's moving picture. Run `python -m tools.figures.drive`."""

from pathlib import Path

import cv2
import numpy as np
from matplotlib.colors import to_rgb
from PIL import Image

from radar_odometry import Odometry
from radar_odometry.core.arrays import Bytes, Floats
from radar_odometry.core.geometry import transform
from radar_odometry.evaluation.plan_view import BACKGROUND, BLUE, GREEN, ORANGE, TEXT
from radar_odometry.evaluation.radar_map import strong_returns
from radar_odometry.preprocessing.cartesian import Grid, view_from_above
from radar_odometry.simulation import Drive, DriveConfig

SIZE = 400  # pixels along each side of a panel
SCAN_GRID = Grid(SIZE, 0.3)
SCANS_PER_FRAME = 2
FRAME_MILLISECONDS = 100
NOISE_GREY = 80  # Fainter pixels are left dark, since speckle would take most of the file.
# The palette: the background, four greys for the scan, four blues for the map, and three more.
SHADES = 4
FIRST_GREY, FIRST_BLUE, PATH, KEYPOINT, LABEL = 1, 5, 9, 10, 11


def palette() -> list[int]:
    """Red, green and blue of each index."""
    dark = np.array(to_rgb(BACKGROUND))
    shares = np.linspace(0.3, 1.0, SHADES)[:, None]
    ramps = [dark + shares * (to_rgb(colour) - dark) for colour in ("white", BLUE)]
    colours = np.vstack([dark, *ramps, *map(to_rgb, (ORANGE, GREEN, TEXT))])
    return [round(255 * value) for value in colours.ravel()]


def shaded(levels: Floats, first: int) -> Bytes:
    """Palette indices for levels, of which those below 1 are background."""
    return np.where(levels < 1, 0, first - 1 + np.minimum(levels, SHADES)).astype(np.uint8)


def labelled(panel: Bytes, text: str) -> Bytes:
    """The panel under a heading."""
    heading = np.zeros((26, SIZE), np.uint8)
    cv2.putText(heading, text, (8, 18), cv2.FONT_HERSHEY_SIMPLEX, 0.5, 255)
    return np.vstack([(heading > 100) * np.uint8(LABEL), panel])


def main() -> None:
    """Run the default method on a simulated town, and draw what it sees and where it goes."""
    drive = Drive(DriveConfig(scene="town", length=330.0, seed=1))
    odometry = Odometry.from_method("scan_to_map")
    run = [(scan, odometry.process(scan)) for scan in drive]
    places = np.array([estimate.T_odom_radar[:2, 2] for _, estimate in run])
    centre = (places.min(axis=0) + places.max(axis=0)) / 2
    map_grid = Grid(SIZE, (np.ptp(places, axis=0).max() + 70.0) / SIZE)
    path = np.rint(map_grid.to_pixels(places - centre)).astype(np.int32)

    hits = np.zeros((SIZE, SIZE))
    frames = []
    for index, (scan, estimate) in enumerate(run):
        returns = transform(estimate.T_odom_radar, strong_returns(scan, estimate.twist)[0])
        columns, rows = map_grid.to_pixels(returns - centre).T
        hits += np.histogram2d(rows, columns, SIZE, [(-0.5, SIZE - 0.5)] * 2)[0]
        if index % SCANS_PER_FRAME:
            continue
        left = shaded((view_from_above(scan, SCAN_GRID) - float(NOISE_GREY)) / 35 + 1, FIRST_GREY)
        fitting = estimate.keypoints.points[estimate.keypoints.inliers]
        for pixel in np.rint(SCAN_GRID.to_pixels(fitting[::8])).astype(int).tolist():
            cv2.circle(left, pixel, 2, KEYPOINT, cv2.FILLED)
        cv2.circle(left, (SIZE // 2, SIZE // 2), 4, PATH, cv2.FILLED)
        right = shaded(np.log2(np.maximum(hits, 1)), FIRST_BLUE)
        cv2.polylines(right, [path[: index + 1]], False, PATH, 2)
        cv2.circle(right, path[index].tolist(), 4, LABEL, cv2.FILLED)
        panels = [labelled(left, "A simulated radar's scan"), labelled(right, "The odometry")]
        frames.append(Image.fromarray(np.hstack(panels)))
        frames[-1].putpalette(palette())
    out = Path(__file__).parents[2] / "docs" / "drive.gif"
    frames[0].save(
        out, save_all=True, append_images=frames[1:], duration=FRAME_MILLISECONDS, loop=0
    )


if __name__ == "__main__":
    main()
