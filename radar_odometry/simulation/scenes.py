"""The kinds of place that a drive goes through."""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Scene:
    """How the road runs and what stands beside it. Pairs are ranges; lengths are metres."""

    speed: tuple[float, float]
    """Cruising speed, in m/s."""
    straight: tuple[float, float]
    """Distance between bends."""
    bend: tuple[float, float]
    """Turn at a bend, in degrees."""
    rounding: float
    """Length over which a bend is smoothed."""
    stop_chance: float = 0.0
    """Probability of a halt in each 100 m."""
    half_width: float = 4.0
    """From the middle of the road to the kerb."""
    built: float = 0.0
    """Share of plots that have a building."""
    frontage: tuple[float, float] = (8.0, 16.0)
    """Length of a building along the road."""
    gap: tuple[float, float] = (3.0, 14.0)
    """Between neighbouring buildings."""
    setback: tuple[float, float] = (7.0, 16.0)
    """From the kerb to the first row of buildings."""
    fenced: float = 0.0
    """Share of plots with a fence or a hedge."""
    trees: float = 0.0
    """Number in each 100 m of each side, as are `poles`, `parked` and `clutter`."""
    poles: float = 0.0
    parked: float = 0.0
    clutter: float = 0.0
    """Small point reflectors, scattered beside the road."""
    guardrail: bool = False
    tunnel: bool = False
    """Whether the middle fifth of the road runs between smooth walls."""
    repeats: bool = False
    """Whether every street has the same row of houses."""
    shore: tuple[float, float] | None = None
    """From the route to the shores, if it leads over water."""


_TOWN = Scene(
    speed=(6.0, 14.0),
    straight=(70.0, 220.0),
    bend=(20.0, 100.0),
    rounding=6.0,
    stop_chance=0.12,
    built=0.9,
    frontage=(8.0, 35.0),
    gap=(0.0, 5.0),
    setback=(2.5, 9.0),
    fenced=0.3,
    trees=4.0,
    poles=5.0,
    parked=5.0,
    clutter=45.0,
)
_SUBURB = Scene(
    speed=(13.0, 23.0),
    straight=(150.0, 400.0),
    bend=(15.0, 90.0),
    rounding=16.0,
    half_width=4.5,
    built=0.65,
    fenced=0.5,
    trees=18.0,
    poles=3.0,
    parked=1.5,
    clutter=25.0,
)
_HIGHWAY = Scene(
    speed=(24.0, 34.0),
    straight=(300.0, 700.0),
    bend=(5.0, 30.0),
    rounding=90.0,
    half_width=8.0,
    built=0.04,
    setback=(25.0, 60.0),
    trees=7.0,
    poles=1.5,
    clutter=4.0,
    guardrail=True,
)
SCENES = {
    "town": _TOWN,
    "suburb": _SUBURB,
    "highway": _HIGHWAY,
    "tunnel": replace(_HIGHWAY, speed=(18.0, 23.0), half_width=6.5, tunnel=True),
    "rural": replace(
        _SUBURB, built=0.02, fenced=0.03, trees=1.5, poles=1.0, parked=0.0, clutter=1.5
    ),
    "terraces": replace(_TOWN, repeats=True, trees=0.5, poles=1.0, parked=2.0, clutter=4.0),
    # The speeds, the bends and the few buildings of the RADIATE drive, around a campus.
    "parkland": replace(
        _SUBURB,
        speed=(5.0, 18.0),
        straight=(60.0, 220.0),
        rounding=7.0,
        built=0.12,
        setback=(12.0, 30.0),
        fenced=0.08,
        trees=3.0,
        poles=5.0,
        parked=0.3,
        clutter=12.0,
    ),
    "harbour": Scene(
        speed=(2.5, 6.0),
        straight=(100.0, 300.0),
        bend=(15.0, 60.0),
        rounding=25.0,
        shore=(300.0, 800.0),
    ),
}
