"""The estimated inertia against the stated one."""

import numpy as np
from matplotlib.figure import Figure

from analysis import Parameter
from analysis.arrays import SYMMETRIC_PAIRS, Floats, symmetric_entries
from analysis.inertia.scale import Scale
from pipelines.core.outcome import Plot
from pipelines.reporting import plot_style as style

ENTRY_NAMES = ["xyz"[row] + "xyz"[column] for row, column in SYMMETRIC_PAIRS]


def change_plot(found: Parameter, stated: Floats, relative_sigma: float, scale: Scale) -> Plot:
    """`stated` is on the result's own scale."""

    def draw(figure: Figure) -> None:
        axes, moments = figure.subplots(), np.diag(stated)
        allowed = relative_sigma * symmetric_entries(np.sqrt(np.outer(moments, moments)))
        axes.bar(ENTRY_NAMES, 2 * allowed, bottom=-allowed, width=0.5, color=style.SHADE, label="stated sigma")
        change, bars = symmetric_entries(found.value - stated), 3 * symmetric_entries(found.sigma)
        axes.errorbar(ENTRY_NAMES, change, bars, fmt="o", markersize=4, capsize=6, label="found, ± 3 sigma")
        axes.use_sticky_edges = False
        axes.set(ylabel=f"Change ({'kg m²' if scale == Scale.ABSOLUTE else 'share of the trace'})", xlabel="Entry")
        style.legend_below(figure)

    caption = "Each entry less its stated value, with three sigmas, against the stated sigma."
    return Plot("change", "The change from the stated inertia", caption, 3.4, draw)
