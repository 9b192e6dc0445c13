"""For each method that has a `_paper` preset, how ours departs from it."""

from dataclasses import dataclass, field

from radar_odometry.config import Config
from radar_odometry.core.settings import Value


@dataclass(frozen=True)
class Departure:
    """Settings that differ for one reason. Undoing it gives them the `_paper` preset's values."""

    name: str
    keys: tuple[str, ...]
    is_slow: bool = False
    """Whether undoing it takes too long for the real drive."""


@dataclass(frozen=True)
class Paper:
    """What the benchmark says and runs for one method."""

    reference: str
    """What the paper reports, and any other figure to compare with."""
    departures: tuple[Departure, ...]
    """Between them they have every setting of the odometry in which the two presets differ."""
    ablation: dict[str, dict[str, Value]] = field(default_factory=dict)
    """The stages of the paper's own ablation by name, as changes to our preset."""


_NO_GRAPH: dict[str, Value] = {"orientation_graph.graph": False}
_NO_KEYFRAMES = _NO_GRAPH | {"orientation_graph.keyframes": False}
_NETWORK = ("learned.weights", "learned.subtract_floor", "learned.image_size", "learned.cell_size")
_SHARED_DEPARTURE = Departure(
    "Degeneracy and Doppler velocity",
    ("motion.degeneracy_check", "motion.doppler_velocity", "motion.aiding"),
)
_LEARNED_DEPARTURES = (
    _SHARED_DEPARTURE,
    Departure("The steady view", ("learned.steady_view",)),
    Departure("Guided search", ("learned.dense_match", "motion.guided_search"), is_slow=True),
    Departure("Fine levels", ("learned.window_levels",)),
    Departure(
        "Vague and biased matches",
        ("learned.drop_vague", "learned.cancel_bias", "learned.bfloat16"),
    ),
)

PAPERS = {
    "hero": Paper(
        "The paper reports 1.99 % and 0.65°/100 m on the real Oxford drives, after training on 24\n"
        "of them. The weights here have [far less training](../training.md#the-shipped-weights).",
        (
            Departure("The network and its image", (*_NETWORK, "learned.resolution"), is_slow=True),
            *_LEARNED_DEPARTURES,
            Departure(
                "The mask and the filter",
                ("learned.min_valid_share", "learned.min_log_determinant", "learned.min_keypoints"),
            ),
            Departure("Doppler shift and traffic", ("motion.doppler", "motion.traffic_rule")),
            Departure("The window's links", ("sliding_window.links",)),
            Departure("The window's size", ("sliding_window.size",)),
            Departure(
                "The prior",
                (
                    "motion.linear_acceleration",
                    "motion.angular_acceleration",
                    "sliding_window.sideways_share",
                    "sliding_window.correlation",
                ),
            ),
        ),
    ),
    "under_the_radar": Paper(
        "The paper reports 2.06 % and 0.67°/100 m on the real Oxford drives, after training on 25\n"
        "of them. The weights here have [far less training](../training.md#the-shipped-weights).",
        (
            Departure("The network and its image", _NETWORK, is_slow=True),
            *_LEARNED_DEPARTURES,
            Departure("The mask", ("learned.min_valid_share",)),
            Departure("Keyframes", ("weighted_svd.keyframes",)),
            Departure(
                "Undoing the motion's effects",
                ("motion.deskew", "motion.doppler", "motion.acceleration"),
            ),
            Departure(
                "RANSAC, traffic and standstills",
                ("weighted_svd.ransac", "motion.traffic_rule", "motion.hold_reference"),
            ),
        ),
        {
            "Equal weights in place of the scores": {"learned.weighting": "uniform"},
            "No RANSAC": {"weighted_svd.ransac": False},
            "No RANSAC, and equal weights": {
                "weighted_svd.ransac": False,
                "learned.weighting": "uniform",
            },
        },
    ),
    "orora": Paper(
        "The paper reports 3.0 % on the real MulRan drives. The method's page compares\n"
        "`orora_paper` with [the authors' program](../methods/orora.md#the-authors-program).",
        (
            Departure("Undoing the skew", ("motion.deskew",)),
            Departure("Beam centres", ("cen_orb.beam_centres", "cen_orb.threshold")),
            Departure("A looser ratio test", ("cen_orb.ratio",)),
            Departure(
                "Sizes in metres",
                (
                    "cen_orb.smoothing_bins",
                    "cen_orb.max_range",
                    "cen_orb.image_size",
                    "cen_orb.average_bins",
                ),
            ),
            Departure(
                "Guided search",
                ("motion.guided_search", "cen_orb.turn_descriptors", "cen_orb.queries"),
            ),
            Departure("Traffic and standstills", ("motion.traffic_rule", "motion.hold_reference")),
            _SHARED_DEPARTURE,
            Departure("Acceleration", ("motion.acceleration",)),
            Departure(
                "The solver",
                (
                    "gnc_acote.refine",
                    "gnc_acote.passes",
                    "gnc_acote.sideways_speed",
                    "gnc_acote.shuffle",
                    "gnc_acote.tight_bound",
                    "gnc_acote.azimuth_sigma",
                    "gnc_acote.clique_steps",
                ),
            ),
        ),
    ),
    "r3o": Paper(
        "The paper reports 2.04 % and 0.59°/100 m on the real Oxford drives, and 1.70 % and\n"
        "0.48°/100 m on MulRan's.",
        (
            Departure("Undoing skew and Doppler shift", ("motion.deskew", "motion.doppler")),
            Departure(
                "Floor subtraction", ("radon.subtract_floor", "radon.threshold", "radon.strongest")
            ),
            Departure("Dimming the road and the edge", ("radon.road_half_width", "radon.fade")),
            Departure("Guided search", ("motion.guided_search",)),
            _SHARED_DEPARTURE,
            Departure("Padding", ("radon.padding",)),
            Departure(
                "Sideways motion", ("orientation_graph.longitudinal_only", "orientation_graph.arcs")
            ),
            Departure(
                "A pose at once",
                (
                    "orientation_graph.incremental",
                    "orientation_graph.smooth",
                    "orientation_graph.median_start",
                    "orientation_graph.revise",
                ),
            ),
            Departure(
                "A smaller image",
                ("radon.image_size", "radon.resolution", "radon.average_bins", "radon.line_sums"),
                is_slow=True,
            ),
        ),
        {
            "No graph": _NO_GRAPH,
            "No keyframes either": _NO_KEYFRAMES,
            "No outlier removal either": _NO_KEYFRAMES | {"radon.outlier_removal": False},
        },
    ),
}


def undone(method: str, departure: Departure) -> dict[str, Value]:
    """The settings that take one departure out of our preset."""
    published = Config.load({"method": f"{method}_paper"}).values()
    return {key: published[key] for key in departure.keys}
