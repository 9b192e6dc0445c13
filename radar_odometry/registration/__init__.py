"""A scan's peaks and their registration, for `scan_to_map`, the clock, maps and calibration."""
