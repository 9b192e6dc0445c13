"""The datasets that are recognised by their files. Each is one module with a `recognise`."""

from radar_odometry.io.datasets import boreas, fomo, hercules, mulran, oord, oxford, radiate

RECOGNISERS = (
    radiate.recognise,
    mulran.recognise,
    oxford.recognise,
    boreas.recognise,
    oord.recognise,
    fomo.recognise,
    hercules.recognise,
)
