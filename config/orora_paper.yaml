# ORORA as published (Lim et al., 2023), and as its authors' code runs where the paper is silent.
/**:
  ros__parameters:
    format_version: 1
    method: orora_paper
    front_end: cen_orb
    back_end: gnc_acote
    motion:
      deskew: false
      doppler_velocity: false
      degeneracy_check: false
      aiding: false
      guided_search: false
      traffic_rule: false
      acceleration: false
      hold_reference: false
    cen_orb:
      threshold: 3.0
      smoothing_bins: 17
      ratio: 0.8
      beam_centres: false
      max_range: 300.0  # the whole ray; the image's edge limits the keypoints
      image_size: 964
      average_bins: false
      turn_descriptors: false
      queries: earlier
    gnc_acote:
      azimuth_sigma: 10.8  # the paper's set for features all round (III-C)
      clique_steps: 100000000
      refine: false
      passes: 1
      sideways_speed: false
      shuffle: false
      tight_bound: 0.1
