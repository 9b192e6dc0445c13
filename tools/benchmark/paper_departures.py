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
    """Between them they have every setting in which the two presets differ."""
    ablation: dict[str, dict[str, Value]] = field(default_factory=dict)
    """The stages of the paper's own ablation by name, as changes to our preset."""


_NO_GRAPH: dict[str, Value] = {"orientation_graph.graph": False}
_NO_KEYFRAMES = _NO_GRAPH | {"orientation_graph.keyframes": False}

PAPERS = {
    "orora": Paper(
        "The paper reports 3.0 % on the real MulRan drives. The method's page compares\n"
        "`orora_paper` with [the authors' program](../methods/orora.md#the-authors-program).",
        (
            Departure("Undoing the skew", ("motion.deskew",)),
            Departure("Floor subtraction", ("cen_orb.subtract_floor",)),
            Departure("Beam centres", ("cen_orb.beam_centres", "cen_orb.threshold")),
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
