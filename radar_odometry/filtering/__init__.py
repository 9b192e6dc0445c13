"""The one Kalman filter that carries the motion between fits.

`belief.py` has its state and algebra, and `filter.py` its steps. `gyro.py`, `wheels.py` and
`doppler.py` are measurement models, and `gate.py` keeps a faulty sensor out.
"""
