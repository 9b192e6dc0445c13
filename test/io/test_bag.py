import cv2
import driver_messages
import numpy as np
import pytest
import recordings as r
import yaml
from bags import Recorder
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from radar_odometry import InputError, open_sequence
from radar_odometry.io.bags.bag_file import BagFile
from radar_odometry.io.bags.bag_writer import write_bag
from radar_odometry.io.frames import se3

OXFORD = {"sensor": "oxford"}


def converted(source, folder):
    sequence = open_sequence(source)
    write_bag(folder / "bag", sequence, sequence.with_gyro())
    return folder / "bag"


def test_the_radar_is_found_beside_a_camera_and_two_radars_are_listed(tmp_path):
    recorder = Recorder().add_images("/camera/image_raw").add_images("/front/radar")
    assert "/front/radar" in open_sequence(recorder.save(tmp_path / "one"), OXFORD).notes[0]
    path = recorder.add_images("/rear/radar").save(tmp_path / "two")
    with pytest.raises(InputError, match=r"source\.topic.*/front/radar.*/rear/radar"):
        open_sequence(path, OXFORD)
    assert len(list(open_sequence(path, OXFORD | {"source.topic": "rear/radar"}))) == 6


def test_a_point_cloud_topic_gets_one_line(tmp_path):
    recorder = Recorder()
    empty = np.empty(0, np.uint8)
    header = recorder.build.header(1, "radar")
    cloud = recorder.types.types["sensor_msgs/msg/PointCloud2"]
    recorder.add("/radar/points", 1, cloud(header, 1, 0, [], False, 16, 0, empty, True))
    with pytest.raises(InputError, match=r"/radar/points carries .*PointCloud2, not polar scans"):
        open_sequence(recorder.save(tmp_path), OXFORD)


def test_a_bag_that_does_not_say_its_resolution_asks_for_it(tmp_path):
    with pytest.raises(InputError, match=r"radar\.range_resolution"):
        open_sequence(Recorder().add_b_scans().save(tmp_path))


def test_the_ros1_drivers_configuration_gives_the_resolution(tmp_path):
    recorder = Recorder("ros1").add_images("/Navtech/Polar", transposed=True)
    numbers = {"AzimuthSamples": 400, "EncoderSize": 5600, "ExpectedRotationRate": 4000}
    definition = "float64 range_resolution\n" + "".join(f"uint16 {name}\n" for name in numbers)
    message = recorder.custom(
        "nav_ross/msg/nav_msg", definition, numbers | {"range_resolution": 0.175}
    )
    recorder.add("/Navtech/Configuration_Topic", r.scans()[0].stamp_ns, message)
    assert open_sequence(recorder.save(tmp_path)).sensor.range_resolution == 0.175


def test_a_malformed_or_repeated_message_is_skipped(tmp_path):
    recorder = Recorder().add_images("/radar")
    recorder.messages[1][2].height += 1
    recorder.messages[2][2].encoding = "32FC1"
    recorder.messages.append(recorder.messages[4])
    sequence = open_sequence(recorder.save(tmp_path), OXFORD)
    assert (len(list(sequence)), sequence.skipped) == (4, 3)
    for cause, text in zip(("bytes", "32FC1", "duplicate"), sequence.skip_causes, strict=True):
        assert cause in text


def test_padded_rows_and_a_zero_stamp_are_read(tmp_path):
    recorder = Recorder()
    scan = r.scans()[0]
    image = driver_messages.plain_image(recorder.build, np.pad(scan.power, [(0, 0), (0, 8)]), 0)
    image.width -= 8
    recorder.add("/radar", r.ray_stamps_ns(scan)[-1], image)
    (read,) = open_sequence(recorder.save(tmp_path), OXFORD)
    assert np.array_equal(read.power, scan.power)
    assert abs(read.stamp_ns - scan.stamp_ns) < 2e6


def test_a_stream_joined_midway_and_losing_rays_gives_whole_sweeps(tmp_path):
    recorder = Recorder().add_rays("Ray")
    recorder.messages = [m for k, m in enumerate(recorder.messages[150:-100]) if k % 37]
    scans = list(open_sequence(recorder.save(tmp_path), OXFORD))
    assert_allclose([s.stamp_ns for s in scans], r.drive().truth.stamps_ns[1:-1], rtol=0, atol=1e6)
    assert all(385 < len(scan.power) < 400 for scan in scans)


def test_a_truncated_bag_names_the_remedy(tmp_path):
    file = Recorder().add_images("/radar").save(tmp_path) / "drive.mcap"
    assert len(open_sequence(file, OXFORD)) == 6
    file.write_bytes(file.read_bytes()[:3_000_000])
    with pytest.raises(InputError, match=r"cannot read the bag.*reindex"):
        open_sequence(file, OXFORD)


def test_a_gyro_is_turned_into_the_radars_frame_by_tf_or_by_its_axis(tmp_path):
    recorder = Recorder().add_images("/radar")
    for stamp_ns, rate in r.gyro():
        recorder.add("/imu/data", stamp_ns, recorder.build.imu((stamp_ns, -rate), "imu"))
    unplaced = recorder.save(tmp_path / "unplaced")
    sequence = open_sequence(unplaced, OXFORD)
    assert list(sequence.gyro()) == [] and "source.gyro_axis" in sequence.notes[-1]
    assert list(open_sequence(unplaced, OXFORD | {"source.gyro_axis": "-z"}).gyro()) == r.gyro()

    for child, roll in (("imu", np.pi), ("b_scan_image", 0.0)):
        T = se3([1, 2, 3], Rotation.from_euler("xz", [roll, 0.4]))
        recorder.add("/tf_static", 1, recorder.build.transforms(1, "base_link", child, T))
    readings = open_sequence(recorder.save(tmp_path / "placed"), OXFORD).gyro()
    assert_allclose([rate for _, rate in readings], r.drive().gyro()[1], atol=1e-12)


def test_a_converted_bag_has_standard_messages_and_latches_what_is_sent_once(tmp_path):
    source = r.write_oxford(tmp_path / "drive")
    bag = converted(source, tmp_path)
    assert BagFile(bag).types == {
        "/tf_static": "tf2_msgs/msg/TFMessage",
        "/radar/info": "std_msgs/msg/String",
        "/radar/scan": "sensor_msgs/msg/Image",
        "/imu": "sensor_msgs/msg/Imu",
        "/ground_truth": "nav_msgs/msg/Odometry",
    }
    metadata = yaml.safe_load((bag / "metadata.yaml").read_text())["rosbag2_bagfile_information"]
    topics = [topic["topic_metadata"] for topic in metadata["topics_with_message_count"]]
    durability = {
        t["name"]: yaml.safe_load(t["offered_qos_profiles"])[0]["durability"] for t in topics
    }
    assert metadata["version"] == 8
    assert {name for name, policy in durability.items() if policy == 1} == {
        "/tf_static",
        "/radar/info",
    }
    for (_, ours), (_, theirs) in zip(
        *(open_sequence(p).with_gyro() for p in (bag, source)), strict=True
    ):
        assert ours == theirs


def test_a_converted_bag_keeps_the_datasets_mount(tmp_path):
    bag = converted(r.write_mulran(tmp_path, oxford_form=True), tmp_path)
    expected = se3([1.5, -0.04, 1.97], Rotation.from_euler("z", 0.9, degrees=True))
    assert_allclose(open_sequence(bag).mount("base_link"), expected, atol=1e-12)


def add_compressed(recorder, topic, pixels):
    kind = recorder.types.types["sensor_msgs/msg/CompressedImage"]
    data = cv2.imencode(".png", pixels)[1].ravel()
    recorder.add(topic, 10**18, kind(recorder.build.header(10**18, "f"), "png", data))


@pytest.mark.parametrize(
    ("topics", "expected"),
    [
        ({"/a/compressed": (400, 60), "/b/compressed": (48, 64, 3), "/c": (48, 64)}, 0),
        ({"/scan": (200, 300), "/zed/left/compressed": (48, 64, 3), "/cam0": (48, 64)}, 0),
        ({"/navtech/camera": (48, 64), "/navtech/polar/compressed": (400, 60)}, 1),
        ({"/radar/compressed": (400, 60), "/radar": (400, 60)}, 1),
        ({"/Navtech/Cartesian": (64, 64), "/Navtech/Polar": (60, 400)}, 1),
    ],
)
def test_the_scans_are_found_among_other_images(tmp_path, topics, expected):
    recorder = Recorder()
    for topic, shape in topics.items():
        pixels = np.random.default_rng(0).integers(0, 255, shape, np.uint8)
        if topic.endswith("compressed"):
            add_compressed(recorder, topic, pixels)
        else:
            recorder.add(topic, 10**18, recorder.build.image(10**18, "f", pixels))
    sequence = open_sequence(recorder.save(tmp_path), {"sensor": "oxford"})
    assert sequence.notes[0].startswith(f"scans from {list(topics)[expected]} ")
    assert len(list(sequence)) == 1


@pytest.mark.parametrize(("storage", "has_clock"), [("mcap", True), ("humble", False)])
def test_a_sweep_that_lacks_rows_is_preferred_to_its_bare_image(tmp_path, storage, has_clock):
    recorder = Recorder(storage)
    rows = np.r_[:100, 100, 100:200, 215:400]
    for scan in r.scans():
        fields = driver_messages.fft_sweep(recorder.build, scan, rows, has_clock)
        recorder.add("/navtech_radar/fft/image", scan.stamp_ns, fields["image"])
        recorder.add("/navtech_radar/fft/sweep", scan.stamp_ns, recorder.driver("Sweep", fields))
    if not has_clock:
        fields = driver_messages.sweep_configuration(recorder.build)
        message = recorder.driver("SweepConfiguration", fields)
        recorder.add("/navtech_radar/configuration", r.scans()[2].stamp_ns, message)

    for found, scan in zip(open_sequence(recorder.save(tmp_path)), r.scans(), strict=True):
        assert np.array_equal(found.power[rows], scan.power[rows])
        assert not found.power[200:215].any()
        assert found.stamp_ns == pytest.approx(scan.stamp_ns + 2e6 * (not has_clock), abs=2000)
        assert found.range_at(100) == pytest.approx(4.38 if has_clock else 4.38 + 0.0219)


@pytest.mark.parametrize("topic", ["/tf", "/r1/tf_static", "/r1/tf"])
def test_the_mount_is_found_on_any_of_the_robots_tf_topics(tmp_path, topic):
    T_base_radar = se3([1.5, 0, 2], Rotation.from_euler("z", 0.3))
    links = [("base_link", "b_scan_image", T_base_radar), ("base_link", "imu", np.eye(4))]
    recorder = Recorder().add_images("/r1/radar/image").add_gyro("/r1/imu", "imu", r.gyro())
    for scan in r.scans():
        recorder.add_transforms(links, scan.stamp_ns, topic)
    if topic != "/tf":
        recorder.add_transforms([("base_link", "b_scan_image", np.eye(4))], topic="/r2/tf_static")
        recorder.add_transforms([("base_link", "b_scan_image", np.eye(4))], topic="/r3/tf_static")
    sequence = open_sequence(recorder.save(tmp_path), {"sensor": "oxford"})
    assert np.allclose(sequence.mount("base_link"), T_base_radar)
    assert len(list(sequence.gyro())) == len(r.gyro())


def test_a_link_that_moves_is_no_mount(tmp_path):
    recorder = Recorder().add_images("/radar/image")
    for index, scan in enumerate(r.scans()):
        link = ("base_link", "b_scan_image", se3([index, 0, 0], Rotation.identity()))
        recorder.add_transforms([link], scan.stamp_ns, "/tf")
    assert open_sequence(recorder.save(tmp_path), {"sensor": "oxford"}).mount("base_link") is None
