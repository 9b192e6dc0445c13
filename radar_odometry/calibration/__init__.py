"""Finds a radar's conventions and constants from a short drive. Start at `calibrate.py`."""
