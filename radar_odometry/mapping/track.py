"""The radar's pose in the map: now, by dead reckoning from the last fix, and at earlier scans."""

from array import array

import numpy as np

from radar_odometry.core.arrays import Floats, Ints
from radar_odometry.core.geometry import inverse, se2, transform, xy_yaw
from radar_odometry.core.trajectory import Trajectory
from radar_odometry.mapping.poses import KeyframePose
from radar_odometry.mapping.steps import Step

_PATH_SPACING = 0.5  # metres between the positions that a keyframe keeps of the way to it


class DeadReckoning:
    """A fix, moved on by odometry.

    Args:
        pose: Where a scan fitted the map, or became a keyframe of it.
        score: That fit's. A keyframe fits itself with 1.
    """

    def __init__(self, pose: KeyframePose, score: float) -> None:
        self.pose = pose
        self.score = score
        self.seconds = 0.0
        """Since the fix."""
        self.steps = 0
        self._T_fix_radar = np.eye(3)
        self._path = [np.zeros(2)]

    @property
    def distance(self) -> float:
        """Metres from the fix."""
        return float(np.hypot(*self._T_fix_radar[:2, 2]))

    @property
    def approach(self) -> Floats:
        """(P, 2), float32: the path from the fix to here, in the radar's frame."""
        path = np.array([*self._path, self._T_fix_radar[:2, 2]])
        return transform(inverse(self._T_fix_radar), path).astype(np.float32)

    def advance(self, step: Step) -> None:
        """Follow the radar's motion to the next scan."""
        self.pose = self.pose.after(step.motion)
        self.seconds += step.seconds
        self.steps += 1
        self._T_fix_radar = self._T_fix_radar @ step.motion.T
        position = self._T_fix_radar[:2, 2]
        if np.hypot(*(position - self._path[-1])) >= _PATH_SPACING:
            self._path.append(position)


class History:
    """Each scan's pose relative to a keyframe, in flat arrays since they grow with every scan."""

    def __init__(self) -> None:
        self._stamps_ns = array("q")
        self._keyframes = array("i")
        self._values = array("d")
        """Rows of x, y, yaw and the position's sigma."""

    @property
    def keyframes(self) -> Ints:
        """(N,), the keyframe that each pose hangs on."""
        return np.array(self._keyframes, np.intp)

    @property
    def sigmas(self) -> Floats:
        """(N,), metres: each position's uncertainty relative to that keyframe."""
        return np.array(self._values[3::4])

    def add(self, stamp_ns: int, pose: KeyframePose) -> None:
        """Record a scan's pose. It replaces the last one, if that is of the same scan."""
        if self._stamps_ns and self._stamps_ns[-1] == stamp_ns:
            del self._stamps_ns[-1], self._keyframes[-1], self._values[-4:]
        self._stamps_ns.append(stamp_ns)
        self._keyframes.append(pose.keyframe)
        self._values.extend([*xy_yaw(pose.relative.T), pose.relative.translation_sigma])

    def remove_from(self, end: int) -> None:
        """Forget the poses that hang on the keyframes from `end` on."""
        kept = self.keyframes < end
        self._stamps_ns = array("q", np.array(self._stamps_ns)[kept].tolist())
        self._keyframes = array("i", self.keyframes[kept].tolist())
        self._values = array("d", np.reshape(self._values, (-1, 4))[kept].ravel().tolist())

    def trajectory(self, keyframe_poses: Floats) -> Trajectory:
        """Each `T_map_radar`, with the keyframes at these poses (K, 3, 3)."""
        x, y, yaw, _ = np.array(self._values).reshape(-1, 4).T
        stamps_ns = np.array(self._stamps_ns, np.int64)
        return Trajectory(stamps_ns, keyframe_poses[self.keyframes] @ se2(x, y, yaw))
