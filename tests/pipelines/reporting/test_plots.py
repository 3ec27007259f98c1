import io
from itertools import pairwise

import numpy as np
import pytest
from matplotlib.image import imread

from pipelines.core.outcome import Plot
from pipelines.reporting.plot_style import TimeAxis, legend_below, render
from pipelines.steps.plots.innovations import draw_innovations
from pipelines.studies.simulation.plots import scan_loop_plot
from pipelines.studies.simulation.scan_rate_control import ScanRateHistory


def axes_of(draw):
    figures = []
    render(Plot("", "Plot", "", 4.0, lambda figure: (figures.append(figure), draw(figure))), ["png"])
    return figures[0].axes


@pytest.mark.parametrize("size", [1e-8, 1.0, 1e9])
def test_a_tick_is_read_with_no_common_power_of_ten(size):
    (axes,) = axes_of(lambda figure: figure.subplots().plot([-2.5 * size, 2.5 * size]))
    shown = [float(label.get_text().replace("\N{MINUS SIGN}", "-")) / size for label in axes.get_yticklabels()]
    assert shown == pytest.approx(axes.get_yticks() / size)
    assert not axes.yaxis.get_offset_text().get_text()


def test_innovations_that_share_their_times_still_have_bounds():
    cells = (np.repeat(np.arange(40.0), 3), np.ones((120, 1)), np.zeros(120, bool))
    history, _ = axes_of(lambda figure: draw_innovations(figure, TimeAxis(1.0, ""), {"sun sensors": cells}))
    assert [list(line.get_ydata()) for line in history.lines[1:]] == [[-3, -3], [3, 3]]


def test_the_scan_loop_shows_a_scored_spike_and_names_a_requirement_off_the_scale():
    excess_rad_s = np.full((500, 3), 1e-8)
    excess_rad_s[400] = 1e-6
    held = ScanRateHistory(np.arange(500.0), excess_rad_s, excess_rad_s, 100.0, np.full(3, 5e-6))
    for axes in axes_of(scan_loop_plot(held).draw):
        assert axes.get_ylim()[1] > 1 and axes.get_title("left").endswith("± 5")


def test_the_labels_stay_in_the_picture_and_clear_of_the_legend():
    def draw(figure):
        for axes in figure.subplots(2, sharex=True):
            axes.plot([0, 1e6], [-123456, 0], label="line")
            axes.set(title="Title", ylabel="Up")
        axes.set(xlabel="Along")
        legend_below(figure)

    top, bottom = axes_of(draw)
    figure = top.figure
    boxes = [figure.texts[0].get_tightbbox(), top.get_tightbbox(), bottom.get_tightbbox()]
    boxes.append(figure.legends[0].get_tightbbox())
    assert all(upper.y0 > lower.y1 for upper, lower in pairwise(boxes))
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
    assert all(top.yaxis.label.get_tightbbox().x1 < tick.get_tightbbox().x0 for tick in top.get_yticklabels())


def test_another_decoder_reads_the_png():
    png = render(Plot("", "", "", 2.0, lambda figure: figure.subplots().set_facecolor("#ff8000")), ["png"])["png"]
    pixels = imread(io.BytesIO(png))
    assert pixels.shape == (260, 1235, 4) and pixels[135, 650] * 255 == pytest.approx([255, 128, 0, 255])
