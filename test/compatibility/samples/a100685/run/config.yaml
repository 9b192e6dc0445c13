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
      gyro: ''
      gyro_axis: auto
    motion:
      deskew: true
      doppler: true
      linear_acceleration: 4.0
      angular_acceleration: 0.03
      gyro_noise: 0.0004
      gyro_bias: 0.01
      gyro_bias_walk: 3.0e-05
      max_speed: 36.0
      max_yaw_rate: 1.0
    cen_orb:
      detector: cen2018
      threshold: 3.0
      smoothing: 0.75
      max_regions: 10000
      voxel_size: 0.6
      max_range: 100.0
      resolution: 0.2592
      patch_size: 21
      ratio: 0.8
      range_sigma: 0.15
      azimuth_sigma: 0.3
    peaks:
      per_ray: 8
      threshold: 26.0
      max_range: 130.0
    local_map:
      cell_size: 0.7
      fade_distance: 60.0
      min_movement: 0.7
      range_sigma: 0.04
      azimuth_sigma: 0.15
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
      device: auto
      threads: 1
      bfloat16: true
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
    sliding_window:
      size: 4
      ransac: true
    weighted_svd:
      ransac: true
    gnc_acote:
      noise_bound: 0.75
      gnc_factor: 1.4
      anisotropic: true
      range_sigma: 0.1
      azimuth_sigma: 1.8
      clique_steps: 50000
      refine: true
    ransac:
      samples: 100
      inlier_distance: 0.35
    orientation_graph:
      window: 6
      keyframes: true
      fixed_threshold: 1.8
      adaptive_threshold: 3.5
      graph: true
      cauchy: 0.01
      longitudinal_only: false
    mapping:
      keyframe_distance: 10.0
      embedding: polar
      min_similarity: 0.0
