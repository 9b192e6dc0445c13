# Under the Radar (Barnes and Posner, 2020): keypoints learned from poses, in a weighted rigid fit.
/**:
  ros__parameters:
    format_version: 1
    method: under_the_radar
    front_end: learned
    back_end: weighted_svd
    learned:
      weights: under_the_radar
      weighting: score
      window_levels: 3
