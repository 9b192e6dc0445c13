"""Trains the learned front end: HERO's way without poses, or Under the Radar's way with them."""
