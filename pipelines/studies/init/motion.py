"""The draft's `[gyro]`, `[attitude_sensor]`, `[wheels]` and `[torquers]`, none of which a calibration needs."""

from dataclasses import replace

from pipelines.studies.init.column_names import frame_in, says, words_of
from pipelines.studies.init.signals import Signal
from pipelines.studies.init.survey import Sheet
from pipelines.studies.init.toml_text import Section, known, marked, toml

MAX_LIKELY_RATE_RAD_S = 3.0
LATER = "Not needed for a first calibration. To use it, remove the leading # and fill it in."
AXES = "Each column's axis in the body, with its sign, as in [[1, 0, 0], [0, 1, 0], [0, 0, 1]]."


def motion_sections(signals: list[Signal], sheets: list[Sheet], has_magnetometer: bool) -> list[Section]:
    sections = []
    makers = {"gyro": _gyro, "attitude": _attitude, "wheels": _wheels, "torquers": _torquers}
    for role, make in makers.items():
        if found := [signal for signal in signals if signal.role == role]:
            section = make(found[0])
            if len(found) > 1:
                why = f"Others of this kind: {', '.join(toml(other.group.columns) for other in found[1:6])}."
                section = replace(
                    section, entries=[marked("columns", why, found[0].group.columns), *section.entries[1:]]
                )
            sections.append(section)
    if not has_magnetometer:  # then these are all there is to analyse
        return sections
    # Undeclared, the actuators' torque would be put down to the inertia or the dipole.
    names = (words_of(name) for sheet in sheets for name in sheet.values)
    is_driven = any(says(words, r"\w*wheels?|rwa?|whl|torque|thrust\w*") for words in names)
    is_driven |= any(signal.role == "torquers" for signal in signals)
    for index, section in enumerate(sections):
        if is_driven and section.header in ("[gyro]", "[attitude_sensor]"):
            why = f"{LATER} Declare the wheels and other actuators with it, or their torque will be misread."
            sections[index] = replace(section, active=False, why=why)
        elif any(entry.value is None for entry in section.entries):
            sections[index] = replace(section, active=False, why=LATER)
    return sections


def _gyro(signal: Signal) -> Section:
    evidence = f'The median rate is {signal.size:.3g}, which may be "deg/s" or "rad/s".'
    unit = signal.unit_entry("rad/s", evidence, "deg/s" if MAX_LIKELY_RATE_RAD_S < signal.size < 200 else None)
    why = "With no mounting, these are taken for the body's axes."
    return Section("[gyro]", [known("columns", signal.group.columns, why), unit])


def _attitude(signal: Signal) -> Section:
    axes = signal.group.axes
    order = known("order", "xyzw", "As the names state.")
    if axes != "xyzw":
        why = 'The names do not say where the scalar is: "wxyz" for first, as is usual from 0, or "xyzw" for last.'
        order = marked("order", why, "wxyz" if axes == "0123" else "xyzw")
    why = 'Which way it rotates vectors: "body_to_frame" or "frame_to_body". With a mounting, write sensor for body.'
    rotates = marked("rotates", f"{why} `postpass check` tests the choice against the other sensors.")
    # Even a frame in the name leaves the direction open.
    why = 'The files do not state the frame: "gcrs", "teme", "itrs", "orbit" or "lab".'
    likely = "gcrs" if signal.dated and says(signal.words, r"tracker|star|str?") else None
    stated = frame_in(signal.words)
    frame = known("frame", stated, "As the names state.") if stated else marked("frame", why, likely)
    return Section("[attitude_sensor]", [known("columns", signal.group.columns), order, rotates, frame])


def _wheels(signal: Signal) -> Section:
    peak = float(abs(signal.values).max())
    unit = signal.unit_entry("rad/s", f"The highest speed is {peak:.4g}.", "rpm" if 1200 < peak < 15_000 else None)
    why = f"{AXES} Add inertia_kg_m2 for the body's inertia in kg m2."
    return Section("[wheels]", [known("columns", signal.group.columns), unit, marked("axes", why)])


def _torquers(signal: Signal) -> Section:
    unit = signal.unit_entry("A m2", 'Give the dipole for a value of one, as in "0.2 A m2".')
    return Section("[torquers]", [known("columns", signal.group.columns), unit, marked("axes", AXES)])
