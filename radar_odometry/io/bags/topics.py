"""Chooses among a bag's topics: the radar's scans, its settings, and the ground truth."""

from contextlib import suppress
from itertools import islice

from radar_odometry.errors import InputError
from radar_odometry.io.bags.bag_parts import BagParts
from radar_odometry.io.input_settings import InputSettings
from radar_odometry.io.navtech import driver
from radar_odometry.io.navtech.decoder import Decoder
from radar_odometry.io.navtech.driver import SCAN_KINDS, Kind
from radar_odometry.io.navtech.sweep import USUAL_RAYS, Sweep

TRUTH_TOPIC = "/ground_truth"
GPS_TOPIC = "/ground_truth_position"

_RADAR_WORDS = ("radar", "navtech", "polar", "b_scan")
_CAMERA_WORDS = ("cam", "depth", "color", "rgb", "thermal")
_WITH_METADATA = (Kind.B_SCAN, Kind.SWEEP)
_TRIED_MESSAGES = 3  # so that one damaged message does not disqualify a topic


def radar_topic(bag: BagParts, hints: InputSettings) -> str:
    """Find the scans' topic: `source.topic`, or else the only one that looks like a radar's."""
    candidates = [topic for topic, kind in bag.kinds.items() if kind in SCAN_KINDS]
    if chosen := hints.source.topic:
        topic = next((t for t in bag.types if t.strip("/") == chosen.strip("/")), None)
        if topic is None:
            raise InputError(f"{bag.path} has no topic {chosen}; it has {_listed(bag, candidates)}")
        if topic not in candidates:
            raise driver.not_a_scan(topic, bag.types[topic])
        return topic
    radars = _likely_radars(bag, candidates, hints)
    if len(radars) == 1:
        return radars[0]
    if radars:
        raise InputError(
            f"{bag.path} has several radar topics; set source.topic to one of "
            f"{_listed(bag, radars)}"
        )
    if clouds := bag.topics_of("sensor_msgs/msg/PointCloud2"):
        raise driver.not_a_scan(f"{bag.path}: {clouds[0]}", bag.types[clouds[0]])
    raise InputError(f"{bag.path} has no topic of polar scans; it has {_listed(bag, [])}")


def info_topic(bag: BagParts, scan_topic: str) -> str:
    """Find the topic that describes this radar; empty if there is none.

    It is in the scans' namespace, or else the only configuration in no other radar's namespace.
    """
    namespace = _namespace(scan_topic)
    if bag.kinds.get(f"{namespace}/info") is Kind.TEXT:
        return f"{namespace}/info"
    configurations = [topic for topic, kind in bag.kinds.items() if kind is Kind.CONFIGURATION]
    if beside := [topic for topic in configurations if _namespace(topic) == namespace]:
        return beside[0]
    radars = {_namespace(topic) for topic, kind in bag.kinds.items() if kind in SCAN_KINDS}
    unclaimed = [topic for topic in configurations if _namespace(topic) not in radars]
    return unclaimed[0] if len(unclaimed) == 1 else ""


def truth_topic(bag: BagParts) -> str:
    """Find the topic of the true poses; empty if there is none."""
    topics = {topic.lower().strip("/"): topic for topic in bag.topics_of("nav_msgs/msg/Odometry")}
    names = (name.strip("/") for name in (TRUTH_TOPIC, "/gt", GPS_TOPIC))
    return next((topics[name] for name in names if name in topics), "")


def gnss_topic(bag: BagParts, chosen: str) -> str:
    """Find the topic of GNSS fixes: the chosen one, or else the only one."""
    candidates = bag.topics_of("sensor_msgs/msg/NavSatFix")
    found = [topic for topic in candidates if chosen.strip("/") in ("", topic.strip("/"))]
    if len(found) == 1:
        return found[0]
    if not candidates:
        raise InputError(f"{bag.path} has no NavSatFix topic; give a file of fixes that exists")
    raise InputError(f"give a file of fixes, or one of these topics: {', '.join(candidates)}")


def tf_topics(bag: BagParts, name: str, scan_topic: str) -> list[str]:
    """Find the topics named `tf` or `tf_static` that may place this radar, the nearest last.

    Robots in namespaces of their own often have frames of the same names.
    """
    named = sorted((topic for topic in bag.types if topic.rpartition("/")[2] == name), key=len)
    above = [topic for topic in named if scan_topic.startswith(topic.removesuffix(name))]
    has_own = any(_namespace(topic) for topic in above)
    others = [topic for topic in named if topic not in above]
    return above if has_own or len(others) > 1 else others + above


def _first_sweep(bag: BagParts, topic: str, hints: InputSettings) -> Sweep | None:
    """Decode one of the topic's first messages; None if none of them holds a sweep."""
    for _, time_ns, message in islice(bag.messages(topic), _TRIED_MESSAGES):
        with suppress(InputError):
            if message and (sweep := Decoder(hints).sweep(bag.kinds[topic], message, time_ns)):
                return sweep
    return None


def _likely_radars(bag: BagParts, candidates: list[str], hints: InputSettings) -> list[str]:
    """Leave out cameras, Cartesian pictures, and second forms of the same scans."""
    named = [topic for topic in candidates if _has_word(topic, _RADAR_WORDS)]
    if len(named) == 1:
        return named
    rays = {}
    for topic in named or candidates:
        if bag.kinds[topic] in (*_WITH_METADATA, Kind.RAY):
            rays[topic] = USUAL_RAYS
        elif sweep := _first_sweep(bag, topic, hints):
            rays[topic] = len(sweep.power)
    usual = [topic for topic in rays if rays[topic] == USUAL_RAYS]
    radars = [topic for topic in rays if not _has_word(topic, _CAMERA_WORDS)]
    if not named:
        radars = [topic for topic in radars if topic in usual] or radars
    # If nothing looks like a scan, the plain images stay, so that reading them names the cause.
    plain = [topic for topic in candidates if bag.types[topic] == "sensor_msgs/msg/Image"]
    radars = radars or named or usual or plain
    radars = [
        topic for topic in radars if topic.removesuffix("/compressed") not in set(radars) - {topic}
    ]
    # A driver may send one radar's scans in several forms. The best has each ray's angle and time.
    best = [topic for topic in radars if bag.kinds[topic] in _WITH_METADATA]
    namespaces = tuple(f"{_namespace(topic)}/" for topic in best)
    return best if best and all(topic.startswith(namespaces) for topic in radars) else radars


def _has_word(topic: str, words: tuple[str, ...]) -> bool:
    return any(word in topic.lower() for word in words)


def _namespace(topic: str) -> str:
    """The namespace, in which image_transport's `<topic>/compressed` counts as `<topic>`."""
    return topic.removesuffix("/compressed").rpartition("/")[0]


def _listed(bag: BagParts, topics: list[str]) -> str:
    """These topics with their types; without any, all the bag's."""
    listed = (f"{topic} ({bag.types[topic]})" for topic in topics or bag.types)
    return ", ".join(listed) or "no messages"
