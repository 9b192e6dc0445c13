# HERO's training as published (V-A), and as in its authors' code where the paper is silent.
/**:
  ros__parameters:
    format_version: 1
    method: hero_paper
    motion:
      deskew: false
    train:
      steps: 100000
      learning_rate: 1.0e-5
      schedule: constant
      detector_stride: 1
      weight_stride: 1
      crop_size: 640
      search_window: 640
      rotation: 0.26
      ransac: false
      degrees_of_freedom: 1.0e+6
      mahalanobis_gate: 16.0
      validate_every: 5000
