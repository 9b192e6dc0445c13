# Training hero. These settings suit --init hero, on a few minutes of your own radar's scans.
/**:
  ros__parameters:
    format_version: 1
    method: hero
    train:
      steps: 1500
      learning_rate: 4.0e-4
      crop_size: 192
      descriptor_loss: 0.2
      validation_windows: 40
