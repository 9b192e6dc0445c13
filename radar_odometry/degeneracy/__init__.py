"""Tests which directions two scans constrain, whichever method has fitted them.

`landmarks.py` finds a scan's isolated peaks, `evidence.py` measures how well they repeat under a
motion, `plausibility.py` says how much of that a fit needs, and `check.py` decides what becomes of
the fit. docs/methods/degeneracy.md has the reasoning.
"""
