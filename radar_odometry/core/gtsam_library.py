"""GTSAM, which a Jetson with Python 3.10 may lack. The methods that do not use it still run."""

from radar_odometry.errors import InputError

try:
    import gtsam
    from gtsam.symbol_shorthand import V, X
except ModuleNotFoundError as error:
    if error.name != "gtsam":
        raise
    raise InputError(
        "mapping, training and the back ends sliding_window and orientation_graph need gtsam; "
        "install it as docs/install.md says, or choose a method without it, such as scan_to_map"
    ) from None

__all__ = ["V", "X", "gtsam"]
