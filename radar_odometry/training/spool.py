"""Makes any recording readable in any order, without holding it in memory."""

import os
from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import replace
from typing import IO, Any

import numpy as np

from radar_odometry.errors import InputError
from radar_odometry.scan import MIN_BINS, Scan


class Spool(Sequence[Scan]):
    """A sequence of scans whose power is stored in `file`, decoded and cut to `max_range` metres.

    Bags can only be read from start to end, and decoding a PNG again for every sample would
    take a sixth of the training time.
    """

    def __init__(self, scans: Iterable[Scan], file: IO[bytes], max_range: float) -> None:
        self._file = file
        # For each scan: its power's offset and size in the file, and the scan with a stub of power.
        self._entries: list[tuple[int, int, Scan]] = []
        for scan in scans:
            power = scan.power[:, : max(scan.bins_within(max_range).stop, MIN_BINS)]
            stub = replace(scan, power=power[:, :MIN_BINS].copy())
            self._entries.append((file.seek(0, os.SEEK_END), power.size, stub))
            try:
                file.write(power.tobytes())
            except OSError as error:
                raise InputError(
                    f"cannot store the decoded scans: {error.strerror}; training needs about "
                    "1 MB a scan in the output folder"
                ) from error

    def __len__(self) -> int:
        return len(self._entries)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            part = copy(self)
            part._entries = self._entries[index]
            return part
        offset, size, stub = self._entries[index]
        self._file.seek(offset)
        power = np.frombuffer(self._file.read(size), np.uint8)
        return replace(stub, power=power.reshape(len(stub.power), -1))
