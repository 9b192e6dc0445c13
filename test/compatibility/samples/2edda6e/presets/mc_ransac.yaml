# Motion-compensated RANSAC with Doppler correction (Burnett et al., 2021).
/**:
  ros__parameters:
    format_version: 1
    method: mc_ransac
    front_end: cen_orb
    back_end: mc_ransac
