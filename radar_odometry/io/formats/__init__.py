"""File formats that belong to no one dataset: tables, trajectories, gyro logs, PNG and JSON."""
