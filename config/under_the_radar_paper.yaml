# Under the Radar as published (Barnes and Posner, 2020), and as the code of HERO's authors runs it
# where the paper is silent.
/**:
  ros__parameters:
    format_version: 1
    method: under_the_radar_paper
    front_end: learned
    back_end: weighted_svd
    motion:
      deskew: false
      doppler: false
      doppler_velocity: false
      degeneracy_check: false
      aiding: false
      guided_search: false
      traffic_rule: false
      acceleration: false
      hold_reference: false
    learned:
      weights: under_the_radar_paper
      weighting: score
      image_size: 640
      cell_size: 32
      min_valid_share: 0.0
      subtract_floor: false
      steady_view: false
      dense_match: true
      drop_vague: false
      cancel_bias: false
      bfloat16: false
    weighted_svd:
      ransac: false
      keyframes: 0
    mapping:
      embedding: dense
      pooling: max
      closures: keypoints
