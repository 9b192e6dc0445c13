"""Says in words how well odometry has tracked, for a run's summary and for `/diagnostics`."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from radar_odometry.estimate import Flag, GyroStatus

# Every method tracks over 99 % of a real drive, so this much coasting has a cause worth naming.
_BAD_SHARE = 0.05

COASTING_CAUSES = {
    Flag.EMPTY_SCAN: "the scans show next to nothing; check that the radar is not blocked or idle",
    Flag.NO_MATCH: (
        "the scans do not match each other; check for lost scans, an empty scene or heavy "
        "traffic, and the settings source.rays and radar.range_resolution"
    ),
    Flag.UNCONSTRAINED: "the surroundings do not show the speed, as in a smooth tunnel",
}
STAMP_FAULTS = {
    Flag.SCANS_LOST: "scans were lost; the time that they took counts",
    Flag.LATE_STAMP: "a stamp was late; the sweep's time comes from the radar's steady turning",
    Flag.STRAY_STAMP: "a stamp was far off; the sweep's time comes from the radar's steady turning",
    Flag.CLOCK_STEP: (
        "the clock stepped, or the radar paused; the odometry's stamps jump, and its pose does not"
    ),
}


def poor_tracking(flags: Iterable[frozenset[Flag]]) -> str:
    """How much of some scans, given by their flags, coasted, and why. Empty if few did."""
    scans = list(flags)
    causes = Counter(flag for scan in scans for flag in scan if flag in COASTING_CAUSES)
    if causes.total() <= _BAD_SHARE * len(scans):
        return ""
    (cause, _), *_ = causes.most_common()
    return f"{causes.total()} of {len(scans)} scans coasted; likely cause: {COASTING_CAUSES[cause]}"


def stamp_notes(flags: Iterable[frozenset[Flag]]) -> list[str]:
    """A line for each kind of fault in the stamps of some scans, given by their flags."""
    counts = Counter(flag for scan in flags for flag in scan)
    return [
        f"{'once' if counts[flag] == 1 else f'{counts[flag]} times'}, {text}"
        for flag, text in STAMP_FAULTS.items()
        if counts[flag]
    ]


def ray_notes(warnings: Iterable[Mapping[Flag, str]]) -> list[str]:
    """A line for each kind of fault in the rays of some scans: how many had it, and the last."""
    texts: dict[Flag, list[str]] = {}
    for scan in warnings:
        for flag, text in scan.items():
            texts.setdefault(flag, []).append(text)
    return [f"in {len(found)} scans, {found[-1]}" for found in texts.values()]


def gyro_notes(statuses: Sequence[GyroStatus]) -> list[str]:
    """A line on why the gyro or the wheels went unused, given the status after each scan.

    The last cause is given, since the check knows more with every bend.
    """
    noted = [status for status in statuses if status.note]
    if not noted:
        return []
    used = sum(status.is_used for status in statuses)
    share = f" (it was used for {used} of {len(statuses)} scans)" if used else ""
    when = "" if statuses[-1].note else "for part of the run, "
    return [f"{when}{noted[-1].note}{share}"]
