"""The velocity that one scan shows by itself, if the radar alternates its chirps.

`closing_speeds.py` measures each echo's closing speed, `velocity.py` fits a velocity to them, and
`tracker.py` puts that velocity into the prediction and learns the Doppler constant.
"""
