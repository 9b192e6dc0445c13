"""Scans as each generation of the Navtech driver sends them, as field values for any library."""

import struct

import numpy as np
from recordings import COUNTS, ray_stamps_ns

RAY_LAYOUTS = {
    "Ray": "Configuration",
    "ByteRay": "ByteConfiguration",
    "HeaderlessRay": "HeaderlessConfiguration",
}
"""Each layout of the FFT stream, with a configuration message of its generation."""


def _bytes(form, value):
    return np.frombuffer(struct.pack(form, value), np.uint8)


def configuration(layout, build, encoder_size=5600, azimuth_offset=0):
    """An Oxford radar. The offset of half a bin undoes the driver's way of counting bins."""
    fields = {} if layout.startswith("Headerless") else {"header": build.header(0, "config")}
    numbers = {
        "azimuth_samples": 400,
        "encoder_size": encoder_size,
        "range_in_bins": 3768,
        "expected_rotation_rate": 4000,
    }
    reals = {"bin_size": 0.0438 if layout.startswith("Headerless") else 438.0}
    if layout in ("Configuration", "CalibratedByteConfiguration"):
        reals |= {"range_gain": 1.0, "range_offset": 0.0219}
    if layout == "Configuration":
        return fields | numbers | reals | {"azimuth_offset": azimuth_offset}
    fields |= {name: _bytes(">H", value) for name, value in numbers.items()}
    return fields | {name: _bytes("<d", value) for name, value in reals.items()}


def rays(layout, build, scan, encoder_size=5600):
    """The header has the host's clock, which is not the radar's, and `angle` is wrong."""
    counts = np.rint(COUNTS * encoder_size / 5600).astype(int).tolist()
    for row, stamp_ns in enumerate(ray_stamps_ns(scan).tolist()):
        seconds, rest = divmod(stamp_ns, 10**9)
        short = {"azimuth": counts[row], "sweep_counter": row, "data_length": scan.power.shape[1]}
        long = {"ntp_seconds": seconds, "ntp_split_seconds": rest}
        fields = {"data": scan.power[row]}
        if layout != "HeaderlessRay":
            fields["header"] = build.header(stamp_ns + 3_000_000, "")
        if layout == "Ray":
            yield fields | short | long | {"angle": 360.0}
        else:
            fields |= {name: _bytes(">H", value) for name, value in short.items()}
            fields |= {name: _bytes(">I", value) for name, value in long.items()}
            yield fields | {"angle": _bytes(">H", 360)}


def b_scan(build, scan, dropped=(), roll=0):
    """The header's stamp is zero, and a dropped ray is all zeros."""
    power, counts, stamps = scan.power.copy(), COUNTS.copy(), ray_stamps_ns(scan)
    for values in (power, counts, stamps):
        values[list(dropped)] = 0
    return {
        "b_scan_img": plain_image(build, np.roll(power, roll, axis=0), 0, "b_scan_extended"),
        "encoder_values": counts.astype(np.uint16),
        "timestamps": stamps.astype(np.uint64),
    }


def fft_sweep(build, scan, rows, has_clock=True):
    """Only these `rows`, as 8-bit values in 16-bit pixels, and stamped at the first ray."""
    stamps_ns = ray_stamps_ns(scan)[rows].tolist()
    image = build.image(stamps_ns[0], "navtech", scan.power[rows].astype("<u2").view(np.uint8))
    image.encoding = "mono16"
    image.width //= 2
    return {
        "header": image.header,
        "end_stamp": build.time(stamps_ns[-1]),
        "configuration_version": 1,
        "sweep_sequence": 0,
        "sample_bit_depth": 8,
        "range_resolution": 0.0438,
        "image": image,
        "encoder_values": COUNTS[rows].astype(np.uint16),
        "sweep_counters": np.asarray(rows, np.uint16),
        "timestamps": [build.time(stamp_ns * has_clock) for stamp_ns in stamps_ns],
        "host_stamps": [build.time(stamp_ns + 2_000_000) for stamp_ns in stamps_ns],
    }


def sweep_configuration(build):
    fields = configuration("Configuration", build)
    del fields["azimuth_offset"]
    fields["range_bins"] = fields.pop("range_in_bins")
    others = {"configuration_version": 1, "packet_rate": 1600, "sample_bit_depth": 8}
    return fields | others | {"bin_size": 438, "range_resolution": 0.0438}


def plain_image(build, power, stamp_ns, frame="b_scan_image"):
    image = build.image(stamp_ns, frame, np.ascontiguousarray(power))
    image.encoding = "8UC1"
    return image
