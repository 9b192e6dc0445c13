"""Loop closures, the pose graph and saved maps, on top of any odometry (Under the Radar V-C).

Start at `mapper`, the per-scan loop. `steps` gives the twist that deskews a scan, and `describer`
turns it into a `keyframe`, with one of `embeddings` or `pooling`. `places` retrieves similar
keyframes, `alignment` or `keypoint_fit` gives the scan's pose among them, `locator` verifies the
result, and `pose_graph` optimises the keyframes' poses.

GTSAM loads only with `pose_graph`, and torch only with `network` and `pooling`.
"""
