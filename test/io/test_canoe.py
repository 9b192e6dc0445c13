import numpy as np
import pytest
import recordings as r
from numpy.testing import assert_allclose

from radar_odometry import InputError, open_sequence
from radar_odometry.core.geometry import xy_yaw

NAME = "canoe-2025-08-21-18-15"
FRD = "1 0 0 0\n0 -1 0 0\n0 0 -1 0.3\n0 0 0 1\n"
ON_ITS_SIDE = "1 0 0 0\n0 0 -1 0\n0 1 0 0\n0 0 0 1\n"  # Its y axis is the lidar's z.


def write(root, encoder_size=5600, roll=np.pi):
    for scan in r.scans():
        image = r.with_metadata(scan)[:, : 11 + 1000]
        counts = (r.COUNTS * encoder_size // 5600).astype("<u2")
        image[:, 8:10] = counts[:, None].view(np.uint8)
        r.save(root / f"radar/{scan.stamp_ns // 1000}.png", image)
    r.save(
        root / "calib/radar_config.yaml",
        "range_gain: 1.01\nrange_offset: -0.408\nencoder_size: 2800\n"
        f"max_range:\n  canoe-2025-08-20-10-00: 150\n  {NAME}: 292\n",
    )
    r.save(root / "calib/T_lidar_radar.txt", FRD)
    r.save(root / "calib/T_lidar_imu.txt", ON_ITS_SIDE)
    rows = "".join(f"{t // 1000},0.3,{rate},0.4,0,9.8,0\n" for t, rate in r.gyro())
    r.save(root / "imu/imu.csv", "time,wx,wy,wz,ax,ay,az\n" + rows)
    truth = r.drive().truth
    # Its matrices turn the frame and not the point, so an upright frame's angle is minus the yaw.
    rows = "".join(
        f"{t // 1000},{x},{y},2,{roll},0,{yaw if roll else -yaw}{',0' * 9}\n"
        for t, (x, y, yaw) in zip(truth.stamps_ns, xy_yaw(truth.poses), strict=True)
    )
    header = "t,x,y,z,r,p,y,vx,vy,vz,wx,wy,wz,vx_bod,vy_bod,vz_bod\n"
    r.save(root / "novatel/radar_poses.csv", header + rows)
    return root


@pytest.mark.parametrize(("encoder_size", "roll"), [(5600, np.pi), (2800, 0.0)])
def test_a_sequence_needs_no_setting(tmp_path, encoder_size, roll):
    sequence = open_sequence(write(tmp_path / NAME, encoder_size, roll))
    scan = next(iter(sequence))
    assert sequence.kind == "CANOE" and scan.stamp_ns == r.scans()[0].stamp_ns
    assert_allclose(scan.range_at(np.array([0, 100])), [-0.408, 100 * 0.292 * 1.01 - 0.408])
    assert_allclose(scan.azimuths, -2 * np.pi * r.COUNTS / 5600, atol=0.002)
    assert_allclose(sequence.truth.poses, r.drive().truth.poses, atol=1e-9)
    assert_allclose([rate for _, rate in sequence.gyro()], [rate for _, rate in r.gyro()])


def test_a_renamed_sequence_is_not_given_another_ones_range(tmp_path):
    with pytest.raises(InputError, match=r"radar\.range_resolution"):
        open_sequence(write(tmp_path / "lake"))
