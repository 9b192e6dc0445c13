# R³O as published (Lubanco et al., 2023), with its Table I's settings for the Oxford dataset.
# For MulRan the paper has radon.strongest: 200 and radon.resolution: 0.39.
/**:
  ros__parameters:
    format_version: 1
    method: r3o_paper
    front_end: radon
    back_end: orientation_graph
    motion:
      deskew: false
      doppler: false
      doppler_velocity: false
      degeneracy_check: false
      aiding: false
      guided_search: false
    radon:
      strongest: 80
      threshold: 25  # counts are whole, so this is the paper's 25.5
      subtract_floor: false
      road_half_width: 0.0
      fade: 0.0
      resolution: 0.319
      image_size: 1023
      average_bins: false
      padding: false
      line_sums: true
    orientation_graph:
      longitudinal_only: true
      arcs: false
      median_start: false
      incremental: false
      smooth: false
      revise: true
