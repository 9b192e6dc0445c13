# HERO as published (Burnett et al., 2021), and as its authors' code runs where the paper is silent.
/**:
  ros__parameters:
    format_version: 1
    method: hero_paper
    front_end: learned
    back_end: sliding_window
    motion:
      doppler: false
      linear_acceleration: 0.4
      angular_acceleration: 0.002
      doppler_velocity: false
      degeneracy_check: false
      aiding: false
      guided_search: false
      traffic_rule: false
    learned:
      weights: hero_paper
      image_size: 640
      resolution: 0.2628
      cell_size: 32
      min_valid_share: 0.05
      min_log_determinant: 4.0
      min_keypoints: 20
      subtract_floor: false
      steady_view: false
      dense_match: true
      drop_vague: false
      cancel_bias: false
      bfloat16: false
    sliding_window:
      links: first
      sideways_share: 0.025
      robust_width: 1.0
      correlation: 1.0
