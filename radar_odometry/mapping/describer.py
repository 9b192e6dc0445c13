"""Turns a scan into a keyframe, in the same way as the saved map's keyframes were made."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from radar_odometry.config import Config
from radar_odometry.core.arrays import Floats
from radar_odometry.errors import InputError
from radar_odometry.frontends.learned import require_torch
from radar_odometry.frontends.learned.config import LearnedConfig
from radar_odometry.mapping.embeddings import polar_embedding
from radar_odometry.mapping.keyframe import Keyframe, Map, deskewed_peaks
from radar_odometry.mapping.spectrum import polar_spectrum
from radar_odometry.scan import Scan

if TYPE_CHECKING:
    from radar_odometry.mapping.network import LearnedScan, MapNetwork

# The first release's weights, by the names that they had then.
_V1_WEIGHTS = {"hero": "hero_v1", "under_the_radar": "under_the_radar_v1"}
# The second release's that have been replaced: by what its maps call them, their name then and now.
_V2_WEIGHTS = {"weights ffd66fdde363": ("under_the_radar_paper", "under_the_radar_paper_v2")}


class Query:
    """A scan to locate. Most are only registered, so the rest is worked out when it is asked for.

    Args:
        points: (N, 3), its `deskewed_peaks`.
        make_keyframe: Gives what a map would keep of it.
        learned: Its dense descriptors, if keypoints are to give its pose.
    """

    def __init__(
        self,
        points: Floats,
        make_keyframe: Callable[[], Keyframe],
        learned: "LearnedScan | None" = None,
    ) -> None:
        self.points = points
        self.learned = learned
        self._make_keyframe = make_keyframe
        self._spectra: dict[float, Floats] = {}

    @classmethod
    def of(cls, keyframe: Keyframe) -> "Query":
        """A keyframe of another map, to be located by its peaks."""
        return cls(keyframe.points, lambda: keyframe)

    @cached_property
    def keyframe(self) -> Keyframe:
        """What a map would keep of the scan."""
        return self._make_keyframe()

    def spectrum(self, scale: float) -> Floats:
        """Its `polar_spectrum`."""
        if scale not in self._spectra:
            self._spectra[scale] = polar_spectrum(self.points, scale)
        return self._spectra[scale]


class Describer:
    """Describes scans as the settings say, and refuses a saved map that they do not suit."""

    def __init__(self, config: Config, saved: Map | None = None) -> None:
        self._kind = config.mapping.embedding
        self._pooling = config.mapping.pooling
        self._uses_keypoints = config.mapping.closures == "keypoints"
        if saved and self._uses_keypoints and not saved.keypoint_weights:
            raise InputError(
                "the map holds no learned keypoints; set mapping.closures=registration, or make "
                "the map again with mapping.closures=keypoints"
            )

        self.embedding = self._kind
        """The embeddings' name. Two can be compared only if they have the same."""
        self._network: MapNetwork | None = None
        if saved and (v1_settings := _v1_network_settings(config, saved)):
            self._network = _load_network(v1_settings)
            self._pooling = "max_v1"
            self.embedding = saved.embedding
        elif self._kind != "polar" or self._uses_keypoints:
            self._network = _load_network(_as_for_map(network_settings(config), saved))
            if self._kind != "polar":
                self.embedding = f"{self._kind}, {self._pooling}, {self._network.name}"
        self.keypoint_weights = self._network.name if self._network and self._uses_keypoints else ""
        """The name of the weights that give the keyframes' keypoints; empty if they get none."""
        if saved:
            self._check(saved)

    @property
    def uses_network(self) -> bool:
        """Whether a network describes the scans. Its weights fix their scale."""
        return self._network is not None

    def describe(self, stamp_ns: int, scan: Scan, twist: Floats) -> Query | None:
        """Describe a scan, given the radar's (vx, vy, yaw rate); None if it has too few peaks."""
        scan = scan.with_true_azimuths()
        if self._network and scan.scale > 1:
            raise InputError(
                f"the scene is {scan.scale:.2g} times the size of a street, which the network is "
                "made for; set mapping.embedding=polar and mapping.closures=registration"
            )
        points = deskewed_peaks(scan, twist)
        if points is None:
            return None
        network = self._network
        learned = network.describe(scan, twist) if network and self._uses_keypoints else None

        def make_keyframe() -> Keyframe:
            if network is None or self._kind == "polar":
                embedding = polar_embedding(scan, points)
            else:
                from radar_odometry.mapping.pooling import pooled_embedding  # Loads torch.

                described = learned or network.describe(scan, twist)
                embedding = pooled_embedding(described, self._kind, self._pooling)
            return Keyframe(stamp_ns, points, embedding, learned.keypoints() if learned else None)

        return Query(points, make_keyframe, learned)

    def _check(self, saved: Map) -> None:
        if saved.embedding != self.embedding:
            raise InputError(
                f"the map's places are '{saved.embedding}' and this run's would be "
                f"'{self.embedding}'; set mapping.embedding, mapping.pooling and learned.weights "
                "as they were for the map"
            )
        if self._uses_keypoints and saved.keypoint_weights != self.keypoint_weights:
            raise InputError(
                f"the map's keypoints are from the {saved.keypoint_weights} and this run's would "
                f"be from the {self.keypoint_weights}; set learned.weights as it was for the map, "
                "or set mapping.closures=registration"
            )


def network_settings(config: Config) -> LearnedConfig:
    """The settings of mapping's network: the run's own, unless its weights are the default.

    Those, `hero`, were not trained to match across a turn, so `under_the_radar` takes their place.
    """
    own = config.learned
    if own.weights != "hero":
        return own
    preset = Config.load({"method": "under_the_radar"}).learned
    return replace(preset, device=own.device, threads=own.threads, bfloat16=own.bfloat16)


def _as_for_map(settings: LearnedConfig, saved: Map | None) -> LearnedConfig:
    """The settings with the weights that had the same name when the saved map was made."""
    for digest, (then, now) in _V2_WEIGHTS.items():
        if (
            saved
            and settings.weights == then
            and digest in saved.embedding + saved.keypoint_weights
        ):
            return replace(settings, weights=now)
    return settings


def _v1_network_settings(config: Config, saved: Map) -> LearnedConfig | None:
    """The network's settings, if the first release pooled the map's embeddings as `config` says.

    That release named weights by their file alone.
    """
    kind, _, name = saved.embedding.partition(", by the weights ")
    own = config.learned
    if kind != config.mapping.embedding or not name:
        return None
    if name in _V1_WEIGHTS and own.weights in (name, _V1_WEIGHTS[name]):
        return replace(own, weights=_V1_WEIGHTS[name])
    return own if Path(own.weights).name == name else None


def _load_network(config: LearnedConfig) -> "MapNetwork":
    require_torch()
    from radar_odometry.mapping.network import MapNetwork  # Loads torch.

    return MapNetwork(config)
