"""Readers and writers. Each source's conventions are converted here, and only here.

`recognition.open_recording` opens a path as a `Sequence`: a folder of images (`datasets/`) or a bag
(`bags/`). Both read each turn of the antenna as a `Sweep`, in the source's own conventions, and
`navtech.sweep.scan_from` converts that to a `Scan`.
"""
