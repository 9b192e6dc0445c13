"""Loop closures, the pose graph and saved maps, on top of any odometry (Under the Radar V-C).

Start at `mapper`, the per-scan loop. `steps` gives the twist that deskews a scan, and `describer`
turns it into a `keyframe`, with one of `embeddings` or `pooling`. `places` retrieves similar
keyframes, `alignment` or `keypoint_fit` gives the scan's pose among them, `locator` verifies the
result, and `pose_graph` optimises the keyframes' poses. `initial_search` tests the user's
`initial_pose`. `occupancy` draws the keyframes as a grid, and `export` writes that for Nav2.

GTSAM loads only with `pose_graph`, and torch only with `network` and `pooling`.
"""
