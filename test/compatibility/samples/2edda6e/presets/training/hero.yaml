# Training hero. These settings suit --init hero, on a few minutes of your own radar's scans.
/**:
  ros__parameters:
    format_version: 1
    method: hero
    train:
      teacher: scan_to_map
      steps: 1000
      learning_rate: 3.0e-4
      crop_size: 320
      rotation: 0.05
      any_angle_share: 0.0
      max_gap: 3
      descriptor_loss: 0.2
      validation_windows: 40
