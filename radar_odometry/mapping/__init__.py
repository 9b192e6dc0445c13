"""Loop closures, the pose graph and saved maps, on top of any odometry (Under the Radar V-C).

Only `mapper` and `pose_graph` load GTSAM, and only the learned embeddings load torch.
"""
