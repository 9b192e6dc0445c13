# HERO (Burnett et al., 2021): keypoints learned without poses, in a sliding-window estimator.
/**:
  ros__parameters:
    format_version: 1
    method: hero
    front_end: learned
    back_end: sliding_window
    learned:
      window_levels: 3
    sliding_window:
      size: 7
      robust_width: 1.0
