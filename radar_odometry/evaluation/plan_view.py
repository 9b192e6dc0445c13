"""The look that the pictures of runs and of maps share."""

from io import BytesIO
from typing import Any

import numpy as np

from radar_odometry.core.arrays import Floats
from radar_odometry.evaluation.fonts import fit_fonts

ORANGE = "#ff8c32"
GREEN = "#7ee787"
PINK = "#ff7bd5"
BLUE = "#58c4ff"
RED = "#f85149"
GREY = "#6e7681"
BACKGROUND = "#0d1117"
TEXT = "#d0d7de"


def dark_figure(inches: tuple[float, float]) -> Any:
    """An empty matplotlib figure of this width and height."""
    from matplotlib.figure import Figure  # Slow to load, and most commands draw nothing.

    return Figure(figsize=inches, facecolor=BACKGROUND, layout="constrained")


def png_of(figure: Any, dpi: int) -> bytes:
    """The content of the figure's file."""
    from matplotlib.text import Text

    for text in figure.findobj(Text):
        fit_fonts(text)
    content = BytesIO()
    figure.savefig(content, format="png", dpi=dpi)
    return content.getvalue()


class PlanView:
    """Dark axes in metres, seen from above. Draw on `axes`, with labels, and then take `png`."""

    def __init__(self, inches: tuple[float, float]) -> None:
        self._figure = dark_figure(inches)
        self.axes: Any = self._figure.add_subplot(facecolor=BACKGROUND)

    def png(self, dpi: int, title: str = "") -> bytes:
        """The content of the picture's file."""
        self.axes.set_xlabel("x (m)", color=TEXT)
        self.axes.set_ylabel("y (m)", color=TEXT)
        self.axes.set_title(title, color=TEXT, fontsize=11, parse_math=False)
        self.axes.tick_params(colors=TEXT)
        self.axes.legend(facecolor=BACKGROUND, labelcolor=TEXT, edgecolor="none")
        self._figure.set_dpi(dpi)
        return png_of(self._figure, dpi)

    def metres_from_pixels(self) -> Floats:
        """(3, 3): from (column, row, 1) of the last `png`, at its top left corner, to (x, y, 1)."""
        height = int(self._figure.bbox.height)
        from_top = np.array([[1, 0, 0], [0, -1, height], [0, 0, 1]])
        return np.linalg.solve(self.axes.transData.get_affine().get_matrix(), from_top)
