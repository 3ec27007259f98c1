"""The evidence for an inertia that was found by instrumental variables."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from analysis.arrays import SYMMETRIC_PAIRS
from analysis.inertia.instrumental.estimate import InstrumentalFit
from analysis.inertia.scale import Scale
from analysis.results import show_direction
from analysis.sampling import GAP_STEPS
from pipelines.core.outcome import Plot
from pipelines.reporting import plot_style as style
from pipelines.reporting.plot_style import TimeAxis

MIN_BUSY_SHARE = 0.25
TORQUE_UNITS = {Scale.ABSOLUTE: "N m", Scale.WHEEL: "wheel rad/s²", Scale.TRACE: "trace rad/s²"}


def instrumental_plots(fit: InstrumentalFit, axis: TimeAxis) -> list[Plot]:
    torques = (
        "The inertia times the measured acceleration, against the gyroscopic torque and that from outside."
        if fit.scale == Scale.TRACE
        else "The torque of the wheels and from outside, against what the body needs for the measured motion."
    )
    return [
        Plot(
            "torque",
            "Measured and modelled torque",
            f"{torques} The inertia is that from instrumental variables. Both torques are low-passed alike, and have "
            "the same mean. The last panel has their difference.",
            7.2,
            partial(_torque, fit, axis),
        ),
        Plot(
            "spectrum",
            "The residual's spectrum",
            "Along the three body directions in which the noise is uncorrelated, with the noise model that was "
            "fitted to it. Disturbances rise to the left and sensor noise to the right. A peak is a mode or a misfit.",
            3.9,
            partial(_spectrum, fit),
        ),
        Plot(
            "prefilter",
            "The prefilter",
            "The inverse of the noise model's stable factor. It favours the band in which the residual is least.",
            4.8,
            partial(_prefilter, fit),
        ),
        Plot(
            "convergence",
            "From least squares to the instrumental estimate",
            "Each entry's distance from its last value, in its own sigmas. Round 0 is least squares. The instrument "
            f"is {fit.instrument}.",
            3.6,
            partial(_convergence, fit),
        ),
    ]


def _torque(fit: InstrumentalFit, axis: TimeAxis, figure: Figure) -> None:
    # Short manoeuvres that lie far apart would each shrink to a line.
    steps_s = np.diff(fit.time_s, prepend=fit.time_s[0])
    time_s = np.cumsum(np.minimum(steps_s, 2 * GAP_STEPS * fit.prefilter.step_s))
    if time_s[-1] < MIN_BUSY_SHARE * steps_s.sum():
        axis = TimeAxis(1.0, "Time, with the gaps shortened (s)")
    else:
        time_s = fit.time_s
    *each_axis, residual = figure.subplots(4, sharex=True)
    for k, axes in enumerate(each_axis):
        axis.line(axes, time_s, fit.measured_torque[:, k], color=style.ORANGE, lw=2.2, label="measured")
        axis.line(axes, time_s, fit.modelled_torque[:, k], color=style.INK, lw=0.7, label="modelled")
        axes.set(ylabel=f"{'xyz'[k]} ({TORQUE_UNITS[fit.scale]})")
    axis.xyz(residual, time_s, fit.measured_torque - fit.modelled_torque)
    residual.set(ylabel=f"Residual ({TORQUE_UNITS[fit.scale]})", xlabel=axis.label)
    style.legend_below(figure)


def _spectrum(fit: InstrumentalFit, figure: Figure) -> None:
    frequency_rad_s, prefilter = fit.spectrum.frequency_rad_s, fit.prefilter
    found, model = np.sqrt(2 * prefilter.step_s * np.array([fit.spectrum.power, prefilter.power(frequency_rad_s)]))
    for k, axes in enumerate(figure.subplots(1, 3, sharey=True)):
        axes.loglog(frequency_rad_s, found[:, k], label="residual", **style.dot_style(0))
        axes.loglog(frequency_rad_s, model[:, k], color=style.INK, label="noise model")
        axes.set(title=show_direction(prefilter.axes[:, k]), xlabel="Frequency (rad/s)")
    figure.axes[0].set(ylabel=f"Torque ({TORQUE_UNITS[fit.scale]} per √Hz)")
    style.legend_below(figure)


def _prefilter(fit: InstrumentalFit, figure: Figure) -> None:
    frequency_rad_s = np.geomspace(1e-3, np.pi, 300, endpoint=False) / fit.prefilter.step_s
    response = fit.prefilter.response(frequency_rad_s)
    gain, phase = figure.subplots(2, sharex=True)
    for k, line in enumerate(style.AXIS_STYLES):
        decibels = 20 * np.log10(np.abs(response[:, k]) / np.abs(response).max())
        gain.semilogx(frequency_rad_s, decibels, label=show_direction(fit.prefilter.axes[:, k]), **line)
        phase.semilogx(frequency_rad_s, np.degrees(np.unwrap(np.angle(response[:, k]))), **line)
    gain.set(ylabel="Gain (dB from the peak)")
    phase.set(ylabel="Phase (deg)", xlabel="Frequency (rad/s)")
    style.legend_below(figure)


def _convergence(fit: InstrumentalFit, figure: Figure) -> None:
    axes, sigmas = figure.subplots(), (fit.history - fit.inertia) / fit.sigma
    for (row, column), marker in zip(SYMMETRIC_PAIRS, "os^vD<", strict=True):
        axes.plot(sigmas[:, row, column], marker=marker, markersize=4, label="xyz"[row] + "xyz"[column])
    axes.set_yscale("symlog", linthresh=1)
    axes.set_ylim(min(1.5 * sigmas.min(), -1.1), max(1.5 * sigmas.max(), 1.1))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel="Round", ylabel="From the last value (sigmas)")
    style.legend_below(figure)
