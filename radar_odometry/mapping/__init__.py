"""Loop closures, the pose graph and saved maps, on top of any odometry (Under the Radar V-C).

Start at `mapper`, the per-scan loop. `steps` gives the twist that deskews a scan, and `keyframe`
and `embeddings` describe it. `places` retrieves similar keyframes, `alignment` registers the scan
to them, `locator` verifies the result, and `pose_graph` optimises the keyframes' poses.

GTSAM loads only with `pose_graph`, and torch only for the learned embeddings.
"""
