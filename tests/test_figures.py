import subprocess
import sys

import pytest
from matplotlib.image import imread

from lrao_pl.figures import COLOURS, figure, plain, save_figure


def test_axes_come_row_by_row_and_cycle_through_the_palette():
    _, panels = figure(2, 3)
    places = [(axes.get_subplotspec().rowspan[0], axes.get_subplotspec().colspan[0]) for axes in panels]
    assert places == [(0, 0), (0, 1), (0, 2), (1, 0), (1, 1), (1, 2)]
    assert tuple(panels[4].plot([0, 1])[0].get_color() for _ in COLOURS) == COLOURS


def test_a_figure_is_saved_as_a_png_of_its_size(tmp_path):
    save_figure(figure(size=(4, 2))[0], tmp_path / "new" / "plot.png")
    assert imread(tmp_path / "new" / "plot.png").shape[:2] == (220, 440)


def test_a_figure_that_cannot_be_drawn_leaves_the_earlier_file(tmp_path):
    path = tmp_path / "plot.png"
    path.write_bytes(b"earlier")
    drawing, (axes,) = figure()
    axes.set_title(r"$\nonsense$")
    with pytest.raises(ValueError, match="nonsense"):
        save_figure(drawing, path)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"earlier"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("name", "drawn"),
    [
        (r"$\nonsense$", r"\$\nonsense\$"),
        (r"a\$b$", r"a\\$b\$"),
        ("field (µT)", "field (µT)"),
        ("磁\t\udcff", "<U+78C1><U+0009><U+DCFF>"),
    ],
)
def test_any_name_can_be_drawn(tmp_path, name, drawn):
    drawing, (axes,) = figure(size=(3, 1))
    axes.set_title(plain(name))
    save_figure(drawing, tmp_path / "plot.png")
    assert axes.get_title() == drawn


def test_drawing_leaves_matplotlib_as_it_was():
    script = """
import sys, matplotlib
before = dict(dict.items(matplotlib.rcParams))
from lrao_pl.figures import figure, png_bytes
png_bytes(figure()[0])
print(dict(dict.items(matplotlib.rcParams)) == before, "matplotlib.pyplot" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == ["True", "False"]
