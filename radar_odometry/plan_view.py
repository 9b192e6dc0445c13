"""The look that the pictures of runs and of maps share."""

from io import BytesIO
from typing import Any

ORANGE, GREEN, PINK, BLUE = "#ff8c32", "#7ee787", "#ff7bd5", "#58c4ff"
_BACKGROUND, _TEXT = "#0d1117", "#d0d7de"


class PlanView:
    """Dark axes in metres, seen from above. Draw on `axes`, with labels, and then take `png`."""

    def __init__(self, inches: tuple[float, float]) -> None:
        from matplotlib.figure import Figure  # Slow to load, and most commands draw nothing.

        self._figure = Figure(figsize=inches, facecolor=_BACKGROUND, layout="constrained")
        self.axes: Any = self._figure.add_subplot(facecolor=_BACKGROUND)

    def png(self, dpi: int, title: str = "") -> bytes:
        """The content of the picture's file."""
        self.axes.set_xlabel("x (m)", color=_TEXT)
        self.axes.set_ylabel("y (m)", color=_TEXT)
        self.axes.set_title(title, color=_TEXT, fontsize=11, parse_math=False)
        self.axes.tick_params(colors=_TEXT)
        self.axes.legend(facecolor=_BACKGROUND, labelcolor=_TEXT, edgecolor="none")
        content = BytesIO()
        self._figure.savefig(content, format="png", dpi=dpi)
        return content.getvalue()
