"""The layouts of the Navtech ROS 2 driver's messages, for bags that do not carry their own.

Bags recorded before ROS 2 Iron name a message's type without defining it.
"""

_HEADER = "std_msgs/Header header\n"
_TIME = "builtin_interfaces/Time"
_RAY = ("angle", "azimuth", "sweep_counter", "ntp_seconds", "ntp_split_seconds", "data")
_CONFIGURATION = ("azimuth_samples", "encoder_size", "bin_size", "range_in_bins")


def _byte_arrays(*names: str) -> str:
    return "".join(f"uint8[] {name}\n" for name in names)


_BYTE_RAY = _byte_arrays(*_RAY, "data_length")
_BYTE_CONFIGURATION = _byte_arrays(*_CONFIGURATION, "expected_rotation_rate")

DEFINITIONS = {
    "BScan": "sensor_msgs/Image b_scan_img\nuint16[] encoder_values\nuint64[] timestamps\n",
    "Sweep": (
        f"{_HEADER}{_TIME} end_stamp\nuint32 configuration_version\nuint32 sweep_sequence\n"
        "uint8 sample_bit_depth\nfloat64 range_resolution\nsensor_msgs/Image image\n"
        f"uint16[] encoder_values\nuint16[] sweep_counters\n{_TIME}[] timestamps\n"
        f"{_TIME}[] host_stamps\n"
    ),
    "SweepConfiguration": (
        f"{_HEADER}uint32 configuration_version\nuint16 azimuth_samples\nuint16 encoder_size\n"
        "uint16 bin_size\nuint16 range_bins\nfloat64 range_resolution\n"
        "uint16 expected_rotation_rate\nuint16 packet_rate\nfloat32 range_gain\n"
        "float32 range_offset\nuint8 sample_bit_depth\n"
    ),
    "Ray": (
        f"{_HEADER}float64 angle\nuint16 azimuth\nuint16 sweep_counter\nuint32 ntp_seconds\n"
        "uint32 ntp_split_seconds\nuint8[] data\nuint16 data_length\n"
    ),
    "ByteRay": _HEADER + _BYTE_RAY,
    "HeaderlessRay": _BYTE_RAY,
    "Configuration": (
        f"{_HEADER}uint16 azimuth_samples\nuint16 encoder_size\nuint16 azimuth_offset\n"
        "float32 bin_size\nuint16 range_in_bins\nuint16 expected_rotation_rate\n"
        "float32 range_gain\nfloat32 range_offset\n"
    ),
    "CalibratedByteConfiguration": (
        _HEADER + _BYTE_CONFIGURATION + _byte_arrays("range_gain", "range_offset")
    ),
    "ByteConfiguration": _HEADER + _BYTE_CONFIGURATION,
    "HeaderlessConfiguration": _BYTE_CONFIGURATION,
}
"""Each layout as the text of a `.msg` file, under a name of our own."""

LAYOUTS_OF = {
    "RadarBScanMsg": ("BScan",),
    "FftSweep": ("Sweep",),
    "RadarConfiguration": ("SweepConfiguration",),
    "RadarFftDataMsg": ("Ray", "ByteRay"),
    "RadarFftDataMessage": ("ByteRay", "HeaderlessRay"),
    "RadarConfigurationMsg": ("Configuration",),
    "RadarConfigurationMessage": (
        "CalibratedByteConfiguration",
        "ByteConfiguration",
        "HeaderlessConfiguration",
    ),
}
"""The layouts that have gone by each of the driver's type names."""
