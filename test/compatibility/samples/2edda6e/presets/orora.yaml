# ORORA (Lim et al., 2023): Cen keypoints, clique pruning, GNC rotation and A-COTE.
/**:
  ros__parameters:
    format_version: 1
    method: orora
    front_end: cen_orb
    back_end: gnc_acote
