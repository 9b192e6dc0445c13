# Under the Radar's training as published (IV-A), and as in the code of HERO's authors where the
# paper is silent.
/**:
  ros__parameters:
    format_version: 1
    method: under_the_radar_paper
    train:
      steps: 150000
      learning_rate: 1.0e-5
      schedule: constant
      batch_size: 2
      detector_stride: 1
      weight_stride: 1
      crop_size: 640
      search_window: 640
      max_gap: 1
      any_angle_share: 1.0
      match_loss: 0.0
      validate_every: 5000
