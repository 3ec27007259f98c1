"""A figure's ticks and margins, worked out once. Left alone, matplotlib finds each axis's ticks about ten times."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.layout_engine import TightLayoutEngine
from matplotlib.ticker import FixedFormatter, FixedLocator, LogFormatter, NullLocator, ScalarFormatter
from matplotlib.transforms import ScaledTranslation

PAD_FONT_SIZES = 0.5
TICK_PAD_POINTS = 3.5


def lay_out(figure: Figure) -> None:
    """Fix the ticks, and fit the axes between the title and the legend. The limits must not change afterwards."""
    for axes in figure.axes:
        if axes.name == "rectilinear":
            _fix_ticks(axes.xaxis)
            _fix_ticks(axes.yaxis)
            _fix_labels(figure, axes)
            for spine in axes.spines.values():
                spine.set_in_layout(False)  # it takes no room, but measuring it places the ticks again
    bottom = max((legend.get_window_extent().y1 for legend in figure.legends), default=0) / figure.bbox.height
    TightLayoutEngine(pad=PAD_FONT_SIZES, rect=(0, bottom, 1, 1)).execute(figure)


class _PlainLog(LogFormatter):
    """Labels the same ticks as matplotlib's own, which needs mathematical text."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x:g}" if super().__call__(x, pos) else ""


class _WholeNumbers(ScalarFormatter):
    """Each tick has its own power of ten. A common one stands between two panels, and is missed or misread."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        digits, power = super().__call__(x, pos), super().get_offset().removeprefix("1")
        return digits + power if digits.strip("0.") or not power else "0"

    def get_offset(self) -> str:
        return ""


def _fix_ticks(axis: Axis) -> None:
    """Keep the ticks that are in view, with their labels as plain text."""
    if type(axis.get_major_formatter()) is ScalarFormatter:
        axis.set_major_formatter(_WholeNumbers())
    if isinstance(axis.get_major_formatter(), LogFormatter):
        axis.set_major_formatter(_PlainLog())
    if isinstance(axis.get_minor_formatter(), LogFormatter):
        axis.set_minor_formatter(_PlainLog(minor_thresholds=(2, 0.4)))
    low, high = np.sort(axis.get_transform().transform(np.array(axis.get_view_interval())))
    for ticker, places, set_locator, set_formatter in (
        (axis.minor, axis.get_minorticklocs(), axis.set_minor_locator, axis.set_minor_formatter),
        (axis.major, axis.get_majorticklocs(), axis.set_major_locator, axis.set_major_formatter),
    ):
        if ticker.formatter is None or isinstance(ticker.locator, NullLocator):
            continue
        labels, scaled = ticker.formatter.format_ticks(list(places)), axis.get_transform().transform(np.array(places))
        shown = np.flatnonzero(np.abs(scaled - (low + high) / 2) <= (0.5 + 1e-9) * (high - low))
        shown = shown[[ticker is axis.major or bool(labels[k]) for k in shown]]  # a minor tick is only its label
        fixed = FixedFormatter([labels[k] for k in shown])
        fixed.set_offset_string(ticker.formatter.get_offset())  # such as the date beside times of day
        set_locator(FixedLocator([places[k] for k in shown]))
        set_formatter(fixed)


def _fix_labels(figure: Figure, axes: Axes) -> None:
    """Put each axis's label at a fixed distance, so that its ticks are not measured again whenever it is drawn."""
    for axis, across in ((axes.xaxis, 1), (axes.yaxis, 0)):
        if axis.get_label_position() in ("bottom", "left"):
            ticks = axis.get_ticklabels(which="both") if axis.get_label_text() else []
            size_px = max((tick.get_window_extent().size[across] for tick in ticks), default=0)
            inches = -(size_px / figure.dpi + (TICK_PAD_POINTS + axis.labelpad) / 72)
            shift = ScaledTranslation(inches * (1 - across), inches * across, figure.dpi_scale_trans)
            axis.set_label_coords(0.5 * across, 0.5 * (1 - across), axes.transAxes + shift)
