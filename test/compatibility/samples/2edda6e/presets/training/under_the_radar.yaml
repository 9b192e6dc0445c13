# Training under_the_radar. These settings suit --init under_the_radar, and keep what it has
# learned about matching at any heading.
/**:
  ros__parameters:
    format_version: 1
    method: under_the_radar
    train:
      steps: 3000
      learning_rate: 4.0e-4
      crop_size: 224
      descriptor_loss: 0.5
      score_loss: 0.5
      match_loss: 1.5
      any_angle_share: 0.5
      validation_windows: 60
