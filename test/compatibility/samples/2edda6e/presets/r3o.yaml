# R³O (Lubanco et al., 2023): Radon phase correlation and a graph of keyframe headings.
/**:
  ros__parameters:
    format_version: 1
    method: r3o
    front_end: radon
    back_end: orientation_graph
