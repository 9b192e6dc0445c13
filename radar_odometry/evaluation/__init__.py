"""Scores a trajectory against the truth, and draws it."""
