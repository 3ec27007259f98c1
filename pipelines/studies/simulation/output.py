"""The folders that `simulate`, `montecarlo` and `plan` write."""

from collections.abc import Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import tomlkit

from ingest.errors import InputError
from pipelines.core.outcome import Plot
from pipelines.core.output_folder import OutputFolder
from pipelines.core.strict_json import plain, to_json
from pipelines.reporting.plot_style import render
from pipelines.studies.simulation.dipole_compensation import compare_compensation
from pipelines.studies.simulation.plots import compensation_plot, scan_loop_plot
from pipelines.studies.simulation.scan_rate_control import hold_scan
from pipelines.studies.simulation.setup import SimulationSetup, logged_signals
from pipelines.studies.simulation.star_camera import CALIBRATION_FILE, KNOWN_COLUMNS, Telescope
from pipelines.studies.simulation.telemetry_files import tables_of
from pipelines.studies.simulation.true_parameters import true_series, truths_of
from pipelines.studies.simulation.true_pass import TruePass, fly

FORMAT = 1
TRUTH, TELEMETRY, SIMULATED = "truth.json", "telemetry", " (simulated)"


class StudyFolder:
    """A folder whose `manifest` holds the findings and the scenario that gave them."""

    def __init__(
        self, setup: SimulationSetup, out: Path, manifest: str, changes: Sequence[str], folders: Sequence[str] = ()
    ) -> None:
        self._setup, self._manifest, self._changes = setup, manifest, changes
        self._folder = OutputFolder(out, manifest, ["", *folders])
        self._folder.check([manifest])

    def write(
        self, summary: Mapping[str, Any], plots: Sequence[Plot], files: Mapping[str, bytes] | None = None
    ) -> dict[str, Any]:
        """Write the folder, and give the content of its manifest."""
        setup = self._setup
        files = {**(files or {}), **{f"{plot.name}.png": render(plot, ["png"])["png"] for plot in plots}}
        provenance = {
            "postpass": version("postpass"),
            "seed": setup.seed,
            "scenario": setup.file.text,
            "changes": self._changes,
            "motion": setup.motion_key,
            "mission": setup.mission_file.text,
        }
        document = {"format": FORMAT, **summary, "provenance": provenance, "files": [self._manifest, *files]}
        self._folder.check(files)
        self._folder.write({self._manifest: to_json(document).encode(), **files})
        return dict(plain(document))


def write_simulation(setup: SimulationSetup, out: Path, changes: Sequence[str] = ()) -> dict[str, Any]:
    """Write the telemetry and its truth, with a mission file of its own that keeps runs out of the real archive."""
    if out.resolve() in (setup.file.path.parent.resolve(), setup.mission_file.path.parent.resolve()):
        raise InputError(
            out, "it holds the scenario or the mission file, which would be overwritten.", "Choose another -o."
        )
    folder, canceller = StudyFolder(setup, out, TRUTH, changes, [TELEMETRY]), setup.scenario.canceller
    true_pass = fly(setup, setup.whole_s)
    tables = tables_of(true_pass)
    files = {f"{TELEMETRY}/{name}": content for name, content in tables.files().items()}
    files["truth.csv"] = true_series(true_pass, tables.dated).to_csv(index=False, float_format="%.10g").encode()
    files |= {"scenario.toml": setup.file.text.encode(), **_own_mission(true_pass)}
    steps = [
        {"time_s": s.at_s, "value": setup.draw(f"step {n}", s.change_A_m2)}
        for n, s in enumerate(setup.scenario.dipole.steps)
    ]
    summary: dict[str, Any] = {
        "parameters": {analysis: truth.values for analysis, truth in truths_of(true_pass).items()},
        "dipole_steps": steps,
        "notes": notes_on(setup),
    }
    plots = []
    if canceller:
        comparison = compare_compensation(true_pass, canceller)
        summary["compensation"], plots = comparison.summary(), [compensation_plot(comparison)]
    if loop := setup.scenario.scan_loop:
        held = hold_scan(setup, loop)
        summary["scan_loop"], plots = held.summary(), [*plots, scan_loop_plot(held)]
    return folder.write(summary, plots, files)


def notes_on(setup: SimulationSetup) -> list[str]:
    late = [
        f"The dipole's step at {step.at_s:g} s comes after the end."
        for step in setup.scenario.dipole.steps
        if step.at_s > setup.whole_s
    ]
    return late + [
        f"The scenario does not describe {name} under [signals], so it stays at zero."
        for name in logged_signals(setup.mission)
        if name not in setup.scenario.signals
    ]


def _own_mission(true_pass: TruePass) -> dict[str, bytes]:
    """The simulated mission's own files. They have no uplink tables, since nothing simulated may be sent."""
    mission, space = true_pass.setup.mission, true_pass.world.space
    document: Any = tomlkit.parse(true_pass.setup.mission_file.text)
    files = {}
    document["name"] = mission.name.removesuffix(SIMULATED) + SIMULATED
    document.pop("uplink", None)
    if space and mission.orbit and mission.orbit.tle:
        document["orbit"]["tle"], files["orbit.tle"] = "orbit.tle", space.tle_text.encode()
    if mission.star_camera:
        document["star_camera"].pop("calibration", None)
        if content := Telescope(true_pass.setup, mission.star_camera).calibration_file():
            known = tomlkit.inline_table()
            known.update(file=CALIBRATION_FILE, excess_rad_s=list(KNOWN_COLUMNS))
            document["star_camera"]["calibration"], files[CALIBRATION_FILE] = known, content
    if mission.field.coefficients:
        document["field"]["coefficients"] = str(mission.field.coefficients.resolve())
    return {"mission.toml": tomlkit.dumps(document).encode(), **files}
