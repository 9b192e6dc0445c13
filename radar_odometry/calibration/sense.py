"""The sense of rotation. The scans alone cannot show it: the mirrored world fits them as well."""

from radar_odometry.calibration.correlation import SensorFit
from radar_odometry.calibration.findings import CLOCKWISE, GYRO_AXIS, Z_DOWN, Finding
from radar_odometry.calibration.gyro import UpAxis
from radar_odometry.calibration.recording import Recording


def find_sense(recording: Recording, up: UpAxis | None, truth: SensorFit | None) -> Finding:
    """Ask the gyro and the truth whether the radar's path is a mirror image.

    An inverted gyro, or a truth with north and east swapped, looks just the same. So the sense is
    changed only if neither agrees with it as it is.

    Args:
        recording: With the settings of the track that the other two were fitted to.
        up: The gyro's axis. It has a say only if something states which of its ends points up.
        truth: It has no say on a radar that hangs upside down, whose path is rightly mirrored.
    """
    clockwise = recording.config.source.clockwise
    says_mirrored = {}
    if up and up.is_stated:
        says_mirrored["the gyro, about its stated axis,"] = up.fit.is_mirrored
    if truth and truth.is_mirrored is not None and not recording.hangs_upside_down:
        says_mirrored["the truth"] = truth.is_mirrored
    if not says_mirrored:
        return Finding(CLOCKWISE, None, _what_would_show_it(up))

    agreeing = [name for name, is_mirrored in says_mirrored.items() if not is_mirrored]
    if agreeing and says_mirrored.get("the truth"):
        reason = (
            "the gyro turns with the radar, and the truth against it; check whether the truth has "
            "north and east swapped or z down, or else invert source.gyro_axis"
        )
        return Finding(CLOCKWISE, None, reason)
    if agreeing:
        return Finding(CLOCKWISE, clockwise, f"{_subject(agreeing)} the same way as the radar")

    evidence = f"{_subject(list(says_mirrored))} the opposite way to the radar"
    if recording.hangs_upside_down and recording.config.source.z_down != "upside_down":
        return Finding(Z_DOWN, "frd", f"{evidence}, so its frame with z down is an FRD frame")
    if recording.zero_azimuth is None:
        remedy = "the setting does not act on this input; calibrate the one it was converted from"
        return Finding(CLOCKWISE, None, f"{evidence}, but {remedy}")
    evidence += f" with {CLOCKWISE}={str(clockwise).lower()}"
    if list(says_mirrored) == ["the truth"]:
        evidence += "; a truth with north and east swapped would too"
    elif len(says_mirrored) == 1:
        evidence += "; so would an inverted gyro, so check that its stated axis points up"
    return Finding(CLOCKWISE, not clockwise, evidence)


def _subject(names: list[str]) -> str:
    return f"{names[0]} turns" if len(names) == 1 else "the gyro and the truth turn"


def _what_would_show_it(up: UpAxis | None) -> str:
    if up is None:
        return "a mirror image fits the scans as well; drive through a turn with a gyro or a GPS"
    return (
        f"the sense is right if the gyro's {up.name} axis points up, and nothing says whether it "
        f"does; calibrate again with {GYRO_AXIS} set to the axis that does, or with --truth"
    )
