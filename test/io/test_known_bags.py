"""Published bags, built as their makers' programs write them, and radar frames with z down.

The drive bends left, so a mirror image or a wrong lever arm changes every comparison.
"""

import json

import cv2
import driver_messages
import numpy as np
import pytest
import recordings as r
from bags import FOMO_LINKS, Recorder
from numpy.testing import assert_allclose
from released import command
from scipy.spatial.transform import Rotation

from radar_odometry import InputError, open_sequence
from radar_odometry.core.geometry import between, xy_yaw
from radar_odometry.io.bags.bag_file import known_types
from radar_odometry.io.bags.bag_writer import write_bag
from radar_odometry.io.frames import StaticFrames, se3, spatial

TURN_OVER = se3([0, 0, 0], Rotation.from_euler("x", np.pi))
T_BASE_FOMO = se3([-0.92, 0, 0.12], Rotation.from_euler("z", np.pi))
T_BASE_MULRAN = se3([1.5, -0.04, 1.97], Rotation.from_euler("z", 0.9, degrees=True))


def has_note(sequence, words):
    return any(words in note for note in sequence.notes)


def true_poses():
    """The stamps, and the radar's poses (N, 4, 4)."""
    truth = r.drive().truth
    return truth.stamps_ns, np.array([spatial(pose) for pose in truth.poses])


def assert_has_the_drives_truth(sequence, mirrored=False):
    sign = -1 if mirrored else 1
    expected = r.relative(r.drive().truth.poses) * [1, sign, sign]
    assert_allclose(r.relative(sequence.truth.poses), expected, atol=1e-6)


def assert_has_the_drives_gyro(sequence, sign=1):
    rates = [rate for _, rate in sequence.gyro()]
    assert_allclose(rates, sign * r.drive().gyro()[1], atol=1e-9)


def assert_has_the_drives_scans(sequence):
    for read, scan in zip(sequence, r.scans(), strict=True):
        assert np.array_equal(read.power, scan.power)
        assert read.sensor.range_resolution == pytest.approx(0.0438)
        assert_allclose(np.exp(1j * read.azimuths), np.exp(1j * scan.azimuths), atol=1e-3)
        assert abs(read.stamp_ns - scan.stamp_ns) < 2e6


def converted(sequence, folder):
    write_bag(folder / "converted", sequence, sequence.with_gyro())
    return folder / "converted"


def save_cfear(folder, images, stamps_ns, steps):
    """`steps` are the rows of Oxford's truth: x, y and yaw, positive to the right."""
    recorder = Recorder("ros1")
    poses = [np.eye(4)]
    for x, y, yaw in steps:
        poses.append(poses[-1] @ se3([x, y, 0], Rotation.from_euler("z", yaw)))
    recorder.add_poses("/gt", "/world", "/navtech", stamps_ns, poses)
    for stamp_ns, power in zip(stamps_ns, images, strict=True):
        image = driver_messages.plain_image(recorder.build, power, stamp_ns, "")
        recorder.add("/Navtech/Polar", stamp_ns, image)
    root = folder / "2019-01-10-12-32-52-radar-oxford-10k"
    (root / "radar").mkdir(parents=True)
    recorder.save_file(root / "radar" / f"{root.name}.bag")
    return root


def save_simulated_cfear(folder, bins=None):
    truth = r.drive().truth
    steps = xy_yaw(between(truth.poses[:-1], truth.poses[1:])) * [1, -1, -1]
    return save_cfear(folder, [s.power[:, :bins] for s in r.scans()], truth.stamps_ns, steps)


def test_cfears_oxford_bag_needs_no_setting(tmp_path):
    sequence = open_sequence(save_simulated_cfear(tmp_path))
    assert has_note(sequence, "CFEAR")
    assert_has_the_drives_scans(sequence)
    assert_has_the_drives_truth(sequence)
    assert_allclose(sequence.mount("base_link")[:3, 3], [-0.71813, -0.12, 0.54479])
    assert_has_the_drives_truth(open_sequence(converted(sequence, tmp_path)))


def test_cfears_form_with_another_radar_asks_for_the_resolution(tmp_path):
    root = save_simulated_cfear(tmp_path, bins=576)
    with pytest.raises(InputError, match=r"radar\.range_resolution"):
        open_sequence(root)
    assert_has_the_drives_truth(open_sequence(root, {"sensor": "radiate"}))


def test_the_ros1_drivers_bag_of_oxfords_radar_is_not_taken_for_cfears(tmp_path):
    recorder = Recorder("ros1")
    scan = r.scans()[0]
    end_ns = r.ray_stamps_ns(scan)[-1]
    image = driver_messages.plain_image(recorder.build, scan.power.T, end_ns, "")
    recorder.add("/Navtech/Polar", end_ns, image)
    sequence = open_sequence(recorder.save(tmp_path), {"sensor": "oxford"})
    assert abs(next(iter(sequence)).stamp_ns - scan.stamp_ns) < 2e6
    assert sequence.frame == "radar" and sequence.mount("base_link") is None


@pytest.mark.slow
def test_real_oxford_scans_in_cfears_form_move_as_their_truth(oxford_sequence, tmp_path):
    files = sorted((oxford_sequence / "radar").glob("*.png"))
    table = np.loadtxt(oxford_sequence / "gt/radar_odometry.csv", delimiter=",", skiprows=1)
    rows = table[np.isin(table[:, 8], [int(file.stem) for file in files[1:]])]
    stamps_ns = np.r_[rows[0, 1], rows[:, 0]].astype(np.int64) * 1000
    images = [cv2.imread(str(file), cv2.IMREAD_GRAYSCALE)[:, 11:] for file in files]
    sequence = open_sequence(save_cfear(tmp_path, images, stamps_ns, rows[:, [2, 3, 7]]))
    folder = open_sequence(oxford_sequence)
    assert [scan.stamp_ns for scan in sequence] == stamps_ns.tolist()
    true = r.relative(sequence.truth.poses)
    assert_allclose(true, r.relative(folder.truth.at(stamps_ns)), atol=1e-6)
    poses = r.poses_of(sequence, "scan_to_map")
    assert_allclose(poses, r.poses_of(folder, "scan_to_map"), atol=0.05)
    assert_allclose(poses[-1, :2], true[-1, :2], atol=0.7)


def mulran_recorder(topic, bins=3360):
    recorder = Recorder("ros1")
    for scan in r.scans()[:2]:
        end_ns = r.ray_stamps_ns(scan)[-1]
        power = np.ascontiguousarray(scan.power[:, :bins].T)
        recorder.add(topic, end_ns, recorder.build.image(end_ns, "radar_polar", power))
    return recorder


@pytest.mark.parametrize("base", ["", "base_link"])
def test_the_truth_in_mulrans_saved_bag_is_moved_from_the_base_to_the_radar(tmp_path, base):
    stamps_ns, poses = true_poses()
    T_utm_world = se3([353000, 4026000, 19], Rotation.identity())
    bases = T_utm_world @ poses @ np.linalg.inv(T_BASE_MULRAN)
    recorder = mulran_recorder("/Navtech/Polar").add_poses("/gt", "world", base, stamps_ns, bases)
    sequence = open_sequence(recorder.save(tmp_path))
    assert has_note(sequence, "MulRan")
    assert sequence.sensor.range_resolution == 0.0595238
    assert_allclose([scan.stamp_ns for scan in sequence], stamps_ns[:2], rtol=0, atol=2e6)
    assert_has_the_drives_truth(sequence)
    assert_allclose(sequence.mount("base_link"), T_BASE_MULRAN, atol=1e-12)


def test_a_recording_of_mulrans_player_has_its_gyro_and_another_radar_is_not_mulran(tmp_path):
    recorder = mulran_recorder("/radar/polar").add_gyro("/imu/data_raw", "imu", r.gyro())
    assert_has_the_drives_gyro(open_sequence(recorder.save(tmp_path)))
    other = mulran_recorder("/radar/polar", bins=3000).save_file(tmp_path / "other.bag")
    with pytest.raises(InputError, match=r"radar\.range_resolution"):
        open_sequence(other)


def fomo_recorder(frame, links=FOMO_LINKS):
    recorder = Recorder().add_transforms(links)
    for scan in r.scans():
        fields = driver_messages.b_scan(recorder.build, scan)
        fields["b_scan_img"].header.frame_id = frame
        fields["timestamps"] //= 1000  # The SDK copies them from the PNG files.
        recorder.add("/navtech/b_scan_msg", scan.stamp_ns, recorder.driver("BScan", fields))
    recorder.add_gyro("/xsens/data_raw", "xsens", [(t, rate + 0.01) for t, rate in r.gyro()])
    return recorder.add_gyro("/vectornav/data_raw", "vectornav", r.gyro())


def add_fomo_configuration(recorder):
    fields = driver_messages.configuration("Configuration", recorder.build)
    recorder.add("/navtech/config_data", 1, recorder.driver("Configuration", fields))
    return recorder


@pytest.mark.parametrize("frame", ["navtech", "b_scan_extended"])
def test_fomos_bag_has_an_upright_radar_that_faces_backwards(tmp_path, frame):
    recorder = fomo_recorder(frame)
    if frame == "navtech":
        add_fomo_configuration(recorder)
    sequence = open_sequence(recorder.save(tmp_path))
    assert has_note(sequence, "FoMo") and sequence.frame == "navtech"
    assert_has_the_drives_scans(sequence)
    assert_has_the_drives_gyro(sequence)
    assert_allclose(sequence.mount("base_link"), T_BASE_FOMO, atol=1e-12)


@pytest.mark.parametrize("uncounted_bytes", [0, 11])
def test_the_png_metadata_that_fomos_sdk_leaves_in_the_image_is_not_power(
    tmp_path, uncounted_bytes
):
    recorder = add_fomo_configuration(Recorder())
    scan = r.scans()[0]
    fields = driver_messages.b_scan(recorder.build, scan)
    image = driver_messages.plain_image(recorder.build, r.with_metadata(scan), 0, "navtech")
    image.width = image.step = image.width - uncounted_bytes
    message = recorder.driver("BScan", fields | {"b_scan_img": image})
    recorder.add("/navtech/b_scan_msg", scan.stamp_ns, message)
    (read,) = open_sequence(recorder.save(tmp_path))
    assert np.array_equal(read.power, scan.power)


def test_a_converted_frd_bag_is_upright_whatever_the_setting(tmp_path):
    bag = converted(open_sequence(fomo_recorder("navtech").save(tmp_path)), tmp_path)
    for meaning in ("auto", "frd"):
        sequence = open_sequence(bag, {"source.z_down": meaning})
        assert_allclose(sequence.mount("base_link"), T_BASE_FOMO, atol=1e-12)
        assert all(rate > 0.1 for _, rate in list(sequence.gyro())[10:-10])


@pytest.mark.slow
def test_fomos_real_message_and_calibration_give_an_upright_backward_radar(real_data, tmp_path):
    recorder = add_fomo_configuration(Recorder())
    raw = (real_data / "fomo/b_scan_msg.cdr").read_bytes()
    real = known_types().deserialize_cdr(raw, "navtech_layouts/msg/BScan")
    fields = {name: getattr(real, name) for name in ("b_scan_img", "encoder_values", "timestamps")}
    stamp_ns = int(real.timestamps[199])
    recorder.add("/navtech/b_scan_msg", stamp_ns, recorder.driver("BScan", fields))
    for link in json.loads((real_data / "fomo/calib/transforms.json").read_text()):
        turn = Rotation.from_quat([link["orientation"][axis] for axis in "xyzw"])
        T = se3([link["position"][axis] for axis in "xyz"], turn)
        recorder.add_transforms([(link["from"], link["to"], T)])
    # At rest both real IMUs measure +9.7 m/s² along z, so a left turn is positive about z.
    for name in ("vectornav", "xsens"):
        recorder.add_gyro(f"/{name}/data_raw", name, [(stamp_ns, 0.5)])
    bag = recorder.save(tmp_path)
    for settings in ({}, {"source.gyro": "/xsens/data_raw"}):
        sequence = open_sequence(bag, settings)
        ((scan, [(_, rate)]),) = sequence.with_gyro()
        assert rate == pytest.approx(0.5, abs=0.005)
    assert scan.power.shape == (400, 6848) and abs(scan.stamp_ns - stamp_ns) < 5e6
    assert_allclose(sequence.mount("base_link"), T_BASE_FOMO, atol=0.01)


def save_z_down(folder, frame="radar"):
    """A vehicle with a truth and an upright gyro, whose radar's frame has z down."""
    recorder = Recorder()
    stamps_ns, poses = true_poses()
    image = recorder.build.image(stamps_ns[0], frame, np.zeros((40, 50), np.uint8))
    recorder.add("/scan", stamps_ns[0], image)
    links = [("hull", frame, T_BASE_MULRAN @ TURN_OVER), ("hull", "imu", np.eye(4))]
    recorder.add_transforms(links).add_gyro("/imu", "imu", r.gyro())
    bases = poses @ np.linalg.inv(T_BASE_MULRAN)
    return recorder.add_poses("/ground_truth", "map", "hull", stamps_ns, bases).save(folder)


def test_an_frd_frame_leaves_the_gyro_the_truth_and_the_mount_upright(tmp_path):
    sequence = open_sequence(save_z_down(tmp_path), {"sensor": "oxford", "source.z_down": "frd"})
    assert_has_the_drives_gyro(sequence)
    assert_has_the_drives_truth(sequence)
    assert_allclose(sequence.mount("hull"), T_BASE_MULRAN, atol=1e-12)


def test_an_upside_down_radar_has_its_gyro_and_its_truth_mirrored_like_its_scans(tmp_path):
    settings = {"sensor": "oxford", "source.z_down": "upside_down"}
    sequence = open_sequence(save_z_down(tmp_path), settings)
    assert_has_the_drives_gyro(sequence, sign=-1)
    assert_has_the_drives_truth(sequence, mirrored=True)
    assert_allclose(sequence.mount("hull"), T_BASE_MULRAN @ TURN_OVER, atol=1e-12)


def test_an_unknown_z_down_frame_is_upside_down_and_the_setting_is_named(tmp_path):
    sequence = open_sequence(save_z_down(tmp_path, "navtech"), {"sensor": "oxford"})
    assert has_note(sequence, "hang upside down") and has_note(sequence, "source.z_down=frd")
    assert_has_the_drives_gyro(sequence, sign=-1)
    assert_has_the_drives_truth(sequence)
    assert "source.z_down=upside_down" in sequence.truth.notes[-1]


@pytest.mark.slow
@pytest.mark.parametrize("meaning", ["frd", "upside_down"])
def test_converting_keeps_the_meaning_that_was_set(tmp_path, meaning):
    recorder = Recorder().add_images("/radar/scan")
    stamps_ns, poses = true_poses()
    recorder.add_transforms([("base_link", "b_scan_image", TURN_OVER)])
    recorder.add_gyro("/imu", "base_link", r.gyro())
    bag = recorder.add_poses("/gt", "map", "base_link", stamps_ns, poses).save(tmp_path)
    setting = f"source.z_down={meaning}"
    command("convert", bag, tmp_path / "converted", "--sensor", "oxford", "--set", setting)
    is_mirrored = meaning == "upside_down"
    for settings in ({}, {"source.z_down": meaning}):
        sequence = open_sequence(tmp_path / "converted", settings)
        assert sequence.mount("base_link")[2, 2] == pytest.approx(-1 if is_mirrored else 1)
        assert_has_the_drives_truth(sequence, is_mirrored)
        assert (np.median([rate for _, rate in sequence.gyro()]) < 0) == is_mirrored


def test_frd_does_not_mirror_the_truth_of_another_frame_in_a_bag_without_tf(tmp_path):
    recorder = Recorder().add_poses("/gt", "map", "base_link", *true_poses())
    recorder.add("/scan", 1, recorder.build.image(1, "radar", np.zeros((40, 50), np.uint8)))
    settings = {"sensor": "oxford", "source.z_down": "frd"}
    assert_has_the_drives_truth(open_sequence(recorder.save(tmp_path), settings))


def test_the_setting_overrides_what_is_known_of_fomo_and_spares_a_frame_with_z_up():
    fomo = StaticFrames("upside_down")
    for link in FOMO_LINKS:
        fomo.add(*link)
    assert fomo.lookup("base_link", fomo.scan_frame("navtech"))[2, 2] == pytest.approx(-1)
    upright = StaticFrames("frd")
    assert upright.scan_frame("radar") == "radar"
    upright.add("base_link", "radar", T_BASE_MULRAN)
    assert upright.scan_frame("radar") == "radar"


def test_a_radar_at_the_root_of_the_tree_is_compared_with_the_base():
    frames = StaticFrames("frd")
    frames.add("radar", "hull", TURN_OVER)
    assert_allclose(frames.lookup("hull", frames.scan_frame("radar", "hull")), np.eye(4), atol=1e-9)
