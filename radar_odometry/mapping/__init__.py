"""Loop closures, saved maps and localisation, on top of any odometry (Under the Radar V-C).

Start at `mapper`, the states of the per-scan loop. `steps` gives the twist that deskews a scan, and
`describer` turns it into a `keyframe`, with one of `embeddings` or `pooling`. `builder` adds it to
the map and its `pose_graph`. `localizer` follows the radar in a map, by `track` and `search`. Both
find a scan's pose with `locator`, which verifies what `alignment` or `keypoint_fit` gives.

`gnss` ties a map to the earth, and `merge` joins two maps. `map_file` stores one, `occupancy` draws
it as a grid, and `export` and `earth_files` write what other programs read.

GTSAM loads only with `pose_graph`, and torch only with `network` and `pooling`.
"""
