"""Back ends that solve for the motion between two scans at a time, and what they share."""
