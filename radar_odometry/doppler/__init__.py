"""What one scan shows by itself, if the radar alternates its chirps.

`closing_speeds.py` measures each echo's closing speed, and `velocity.py` fits a velocity to them.
`chirps.py` uses both to recognise such a radar, so readers import this package as they do `core`.
"""
