"""Tests which directions two scans constrain, whichever method has fitted them.

`landmarks.py` finds a scan's isolated peaks, `evidence.py` measures how well they repeat under a
motion, and `check.py` decides what becomes of the method's fit. docs/methods/degeneracy.md has the
reasoning.
"""
