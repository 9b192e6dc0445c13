# Written by 'radar-odometry calibrate'. Each ± holds the true value 19 times in 20.
# From 88 scans over 22 s and 174 m, of which odometry tracked 100 %.
/**:
  ros__parameters:
    format_version: 1

    # measured 0.24999 ± 0.00063 s; it was 0.251
    radar.sweep_period: 0.24999

    # no echo stays in place while the vehicle drives; it was 3
    radar.min_range: 2.5

    # neighbouring rays zigzag in 0 of 20 scans on the move
    source.chirps: "same"

    # the truth turns the same way as the radar
    source.clockwise: true

    # measured -0.006 ± 0.029 s, which confirms it
    source.truth_time_offset: 0.0

# The drive does not show:
#   radar.range_resolution
#       measured only roughly, as 0.159 ± 0.021 m; drive farther, since the truth's own error must
#       be under 1 % of the distance
#   source.zero_azimuth
#       measured only roughly, as 0 ± 11 deg; drive straight ahead for 20 s, as well as through
#       turns
#   source.gyro_axis, source.gyro_unit, source.gyro_time_offset
#       no axis of the gyro follows the radar's turns; drive through several sharp turns, left and
#       right, with the gyro recording
