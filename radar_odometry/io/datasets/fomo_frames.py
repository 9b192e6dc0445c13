"""The FoMo dataset's TF frames, which come live from a bag as well as from its folders."""

from collections.abc import Mapping

RADAR = "navtech"
"""The radar's frame. It is the FRD frame of an upright radar."""

_PARENT = "robosense"
_DRIVER_FRAME = "b_scan_extended"  # the driver's fixed frame_id, which its TF does not have


def is_radar(frame_id: str, parents: Mapping[str, str]) -> bool:
    """Whether scans of this frame are from FoMo's radar, given each TF frame's parent."""
    is_unplaced = frame_id == _DRIVER_FRAME and frame_id not in {*parents, *parents.values()}
    return parents.get(RADAR) == _PARENT and (frame_id == RADAR or is_unplaced)
