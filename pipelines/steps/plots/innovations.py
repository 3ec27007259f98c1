"""Any filter's innovations, and whether they look like the noise that it expected."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from analysis.arrays import Floats, Mask, rms
from analysis.filtering.innovations import BLOCK_ROWS, slow_excess
from pipelines.reporting import plot_style as style
from pipelines.reporting.plot_style import TimeAxis

EDGE_SIGMAS = 6.5
CAPTION = (
    "Each measurement less its prediction, in sigmas, on all three axes. They should fill the band evenly, with an RMS "
    "near one; so should their sums over 30 rows, which show a slow misfit first. A gyro's are smaller by design."
)


def draw_innovations(figure: Figure, axis: TimeAxis, sensors: Mapping[str, tuple[Floats, Floats, Mask]]) -> None:
    """For each sensor: its times, its innovations (n, 3), and the rows that were gated."""
    grid = figure.subplots(len(sensors), 2, squeeze=False, sharex="col", sharey=True, width_ratios=[6, 1])
    bins = np.linspace(-EDGE_SIGMAS, EDGE_SIGMAS, 53)
    for (history, spread), (name, (time_s, sigmas, gated)) in zip(grid, sensors.items(), strict=True):
        shown = np.clip(sigmas, -EDGE_SIGMAS, EDGE_SIGMAS)
        axis.dots(
            history, np.repeat(time_s[~gated], sigmas.shape[1]), shown[~gated].ravel(), color=style.BLUE, label="used"
        )
        if gated.any():
            worst = np.take_along_axis(shown, np.abs(shown).argmax(axis=1)[:, None], 1)[:, 0]
            axis.dots(history, time_s[gated], worst[gated], color=style.VERMILION, label="gated", **style.CROSSES)
        for bound in (-3, 3):
            history.axhline(bound, color=style.INK, linestyle=":", linewidth=0.9, label="± 3 sigma")
        history.set(ylabel="Innovation (sigma)", ylim=(-7, 7), title=name.capitalize())
        if not gated.all():
            used = sigmas[~gated]
            sizes = f"{rms(used):.2f} sigma by row, {slow_excess(used):.2f} sigma by blocks of {BLOCK_ROWS} rows"
            history.set_title(f"{name.capitalize()}: RMS {sizes} (1 is expected)")
            density, _ = np.histogram(shown[~gated], bins, density=True)
            spread.stairs(density, bins, orientation="horizontal", fill=True, color=style.BLUE)
        spread.plot(np.exp(-(bins**2) / 2) / np.sqrt(2 * np.pi), bins, color=style.ORANGE, label="expected")
    history.set(xlabel=axis.label)
    spread.set(xlabel="Density (1/sigma)")
    style.legend_below(figure)
