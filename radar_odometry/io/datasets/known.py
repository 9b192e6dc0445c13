"""The datasets that are recognised by their files. Each is one module with a `recognise`."""

from radar_odometry.io.datasets import boreas, canoe, fomo, hercules, mulran, oord, oxford, radiate

RECOGNISERS = (
    radiate.recognise,
    mulran.recognise,
    canoe.recognise,
    oxford.recognise,
    boreas.recognise,
    oord.recognise,
    fomo.recognise,
    hercules.recognise,
)
