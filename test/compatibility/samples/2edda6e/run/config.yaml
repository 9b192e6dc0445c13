/**:
  ros__parameters:
    format_version: 1
    method: scan_to_map
    front_end: peaks
    back_end: local_map
    sensor: ''
    radar:
      min_range: 3.5
    source:
      topic: ''
      frame: ''
      rays: auto
      stamp: auto
      clockwise: true
      zero_azimuth: 0.0
      z_down: auto
      chirps: auto
      power_unit: auto
      power_scale: 0.0
      gyro: ''
      gyro_axis: auto
      gyro_unit: auto
      gyro_time_offset: 0.0
      truth_time_offset: 0.0
    motion:
      deskew: true
      doppler: true
      doppler_velocity: true
      degeneracy_check: true
      linear_acceleration: 4.0
      angular_acceleration: 0.03
      gyro_noise: 0.0004
      gyro_bias: 0.01
      gyro_bias_walk: 3.0e-05
      max_speed: 36.0
      max_yaw_rate: 1.0
      guided_search: true
      traffic_rule: true
      acceleration: true
      hold_reference: true
    learned:
      weights: hero
      weighting: matrix
      locations: true
      image_size: 384
      resolution: 0.35
      cell_size: 16
      temperature: 100.0
      min_valid_share: 0.02
      min_log_determinant: 2.0
      min_keypoints: 60
      subtract_floor: true
      steady_view: true
      dense_match: false
      window: 12
      wide_window: 24
      window_levels: 5
      drop_vague: true
      cancel_bias: true
      device: auto
      threads: 1
      bfloat16: true
    cen_orb:
      detector: cen2018
      threshold: 2.0
      smoothing: 0.75
      max_regions: 10000
      voxel_size: 0.6
      max_range: 100.0
      resolution: 0.2592
      patch_size: 21
      ratio: 0.8
      range_sigma: 0.1
      azimuth_sigma: 0.3
      subtract_floor: true
      smoothing_bins: 0
      beam_centres: true
      image_size: 0
      average_bins: true
      turn_descriptors: true
      queries: later
    radon:
      strongest: 120
      threshold: 20
      road_half_width: 5.0
      resolution: 0.39
      image_size: 512
      slices: 55
      rotation_cutoff: 0.3
      translation_cutoff: 0.6
      outlier_removal: true
      outlier_threshold: 1.5
      subtract_floor: true
      fade: 0.3
      average_bins: true
      padding: true
      line_sums: false
    peaks:
      per_ray: 8
      threshold: 26.0
      relative_threshold: 0.45
      max_range: 130.0
    sliding_window:
      size: 4
      ransac: true
      links: chain
      sideways_share: 1.0
      robust_width: 9.21
      correlation: 3.0
    ransac:
      samples: 100
      inlier_distance: 0.35
    gnc_acote:
      noise_bound: 0.75
      gnc_factor: 1.4
      anisotropic: true
      range_sigma: 0.1
      azimuth_sigma: 1.8
      clique_steps: 50000
      refine: true
      passes: 3
      sideways_speed: true
      shuffle: true
      tight_bound: 0.0
    weighted_svd:
      ransac: true
    orientation_graph:
      window: 6
      keyframes: true
      fixed_threshold: 1.8
      adaptive_threshold: 3.5
      graph: true
      cauchy: 0.01
      longitudinal_only: false
      arcs: true
      median_start: true
      incremental: true
      smooth: true
      revise: false
    local_map:
      cell_size: 0.7
      fade_distance: 40.0
      min_movement: 0.7
      range_sigma: 0.08
      azimuth_sigma: 0.15
    mapping:
      keyframe_distance: 10.0
      embedding: polar
      pooling: rings
      min_similarity: 0.0
      closures: registration
      grid_resolution: 0.25
      vehicle_width: 2.0
