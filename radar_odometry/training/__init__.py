"""Trains the learned front end: HERO's way without poses, or Under the Radar's way with them.

`loop.py` is the training loop. It draws samples and losses from one of two schemes,
`unsupervised.py` (HERO) or `supervised.py` (Under the Radar), whose protocol is in `scheme.py`.
"""
