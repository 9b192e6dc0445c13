import warnings

import pytest
from matplotlib.text import Text

from radar_odometry.evaluation.fonts import fit_fonts
from radar_odometry.evaluation.plan_view import PlanView


def test_a_title_in_any_script_is_drawn_without_a_warning(caplog):
    view = PlanView((2, 2))
    view.axes.plot([0, 1], label="path")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        picture = view.png(30, "走行データ 주행 ขับรถ यात्रा قيادة 🚗 \t \udce9")
    assert picture.startswith(b"\x89PNG") and not caplog.records


@pytest.mark.parametrize(
    ("title", "drawn"),
    [
        ("Köln Москва\n±2σ", "Köln Москва\n±2σ"),
        ("a_\udce9\udce8_1", "a_…_1"),  # bytes of a name that is not UTF-8
        ("の", "の"),  # Only a font other than the default has it.
    ],
)
def test_only_what_no_font_has_is_elided(title, drawn):
    text = Text(text=title)
    fit_fonts(text)
    assert text.get_text() == drawn
