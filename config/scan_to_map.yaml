# Each scan's peaks, registered to a rolling map with pose and twist solved together.
/**:
  ros__parameters:
    format_version: 1
    method: scan_to_map
    front_end: peaks
    back_end: local_map
    motion:
      linear_acceleration: 4.0  # an emergency stop is little more than two sigmas
    peaks:
      per_ray: 5  # more take longer and drift more; maps and calibration use ten
