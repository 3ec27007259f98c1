"""The star camera's rows, from the telemetry or from its calibration file."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from analysis import Detector, StarCamera, Stars
from analysis.arrays import Floats, complete
from analysis.star_rate.stamps import MIN_SIDE_PX
from ingest.errors import InputError, did_you_mean, listed, match_name, quoted
from ingest.files import sha256_of
from ingest.recording import read_untimed
from ingest.tables.arrays import brief_names, entry_name, shapes_of
from pipelines.core import units
from pipelines.mission import sensors
from pipelines.telemetry.channel import Channel
from pipelines.telemetry.screening import excluded_rows
from pipelines.telemetry.source import Telemetry

COLOURS_NM = (100.0, 20_000.0)
ShapeOf = Callable[[str], tuple[str, tuple[int, ...]]]


def camera_of(section: sensors.StarCamera) -> StarCamera:
    """The camera as the analysis takes it. Its fields of view are numbered from zero, in the mission file's order."""
    detector = None
    if section.gain_e_per_adu and section.read_noise_e is not None and section.saturation_adu:
        detector = Detector(
            gain_e_per_adu=section.gain_e_per_adu,
            read_noise_e=section.read_noise_e,
            saturation_adu=section.saturation_adu,
        )
    axes = (np.array([each.along_row, each.along_column]) @ section.sensor_to_body.T for each in section.axes.values())
    return StarCamera(
        exposure_s=section.exposure_s,
        pixel_rad=np.radians(section.pixel_arcsec / 3600),
        axes=dict(enumerate(axes)),
        detector=detector,
        window_px=section.window_px,
        plain_moments=section.moments == "plain",
    )


def logged_stars(telemetry: Telemetry, section: sensors.StarCamera) -> tuple[Channel, Stars]:
    key = f"star_camera.{'image' if section.image else 'variances_px2'}"
    spread, shape = _spread_columns(telemetry, section, lambda name: telemetry.shape_of(key, name))
    others = {name: column for name in ("colour_nm", "field") if (column := getattr(section, name))}
    telemetry.shape_of(key, section.image or spread[0])
    for name, column in others.items():
        if not telemetry.has(column):
            raise telemetry.missing(f"star_camera.{name}", column, [column], is_partial=True)
    logged = telemetry.in_span(telemetry.channel(key, [*spread, *others.values()], select=section.select))
    logged = logged.take(~excluded_rows(telemetry, "star_camera", section, logged))
    stars = _stars(telemetry, section, logged.values, shape, listed(logged.places))
    return logged, replace(stars, time_s=logged.time_s)


def calibration_stars(telemetry: Telemetry, section: sensors.StarCamera, known: sensors.StampCalibration) -> Stars:
    block, asked = read_untimed(known.file), telemetry.mission_file.at("star_camera")
    shapes = shapes_of(block.columns)

    def find(name: str, among: Sequence[str]) -> str:
        if (found := match_name(name, among)) is None:
            remedy = did_you_mean(name, shapes) + f"Its columns are {listed(brief_names(block.columns), 20)}."
            raise InputError(known.file, f"there is no column {quoted(name)}, which {asked} asks for.", remedy)
        if found in block.text:
            raise InputError(block.text[found][0], f"{block.text[found][1]}.", "Mend that cell, or leave it empty.")
        return found

    spread, shape = _spread_columns(telemetry, section, lambda name: (found := find(name, list(shapes)), shapes[found]))
    named = [*filter(None, (section.colour_nm, section.field)), *known.excess_rad_s]
    columns = [*(spread if shape else (find(name, block.columns) for name in spread))]
    values = block.rows[columns + (named := [find(name, block.columns) for name in named])].to_numpy(float)
    for index, name in enumerate(named[-3:], -3):
        if units.is_physical(stated := block.units.get(name, "")):
            try:
                values[:, index] *= units.factor(stated, "rad/s")
            except ValueError:
                raise InputError(f"{known.file}, column {name}", f"{quoted(stated)} is no rate.", "Check it.") from None
    values = values[complete(values)]
    telemetry.add_input(known.file.name, sha256_of(known.file), len(values))
    return replace(_stars(telemetry, section, values[:, :-3], shape, str(known.file)), excess_rad_s=values[:, -3:])


def _spread_columns(
    telemetry: Telemetry, section: sensors.StarCamera, shape_of: ShapeOf
) -> tuple[list[str], tuple[int, ...]]:
    """The pixels and the image's shape, or the two variances and no shape."""
    if section.variances_px2 or section.image is None:
        return [*dict(section.variances_px2 or ()).values()], ()
    name, shape = shape_of(section.image)
    if len(shape) != 2 or min(shape) < MIN_SIDE_PX:
        held = f"arrays of {' x '.join(map(str, shape))}" if shape else "one number a row"
        cause = f"{name} holds {held}, and not images of at least {MIN_SIDE_PX} x {MIN_SIDE_PX} pixels."
        remedy = "Save the stamps as (stars, rows, columns). A FITS table needs TDIM for that."
        raise InputError(telemetry.mission_file.at("star_camera.image"), cause, remedy)
    return [entry_name(name, index) for index in np.ndindex(shape)], shape


def _stars(
    telemetry: Telemetry, section: sensors.StarCamera, values: Floats, shape: tuple[int, ...], place: str
) -> Stars:
    """Make stars from rows that hold the pixels or the variances, then any colour, then any field of view."""
    at, count = telemetry.mission_file.at, int(np.prod(shape or 2))
    stars = Stars(images_adu=values[:, :count].reshape(-1, *shape)) if shape else Stars(variance_px2=values[:, :2])
    if section.colour_nm:
        colour_nm = values[:, count]
        if len(values) and not COLOURS_NM[0] < (typical := float(np.median(colour_nm))) < COLOURS_NM[1]:
            cause = f"{section.colour_nm} is about {typical:.3g} in {place}, which is no wavelength in nm."
            raise InputError(at("star_camera.colour_nm"), cause, "Give it in nm, or leave the key out.")
        stars = replace(stars, colour_nm=np.where(colour_nm > COLOURS_NM[0], colour_nm, np.nan))
    if section.field is None and len(section.axes) == 1:
        return stars
    if section.field is None:
        remedy = "Give axes for one field of view; or for each, with its column as field."
        raise InputError(
            at("star_camera.axes"), f"it has {len(section.axes)} fields, and no column tells which.", remedy
        )
    numbers = {name: index for index, name in enumerate(section.axes)}
    logged, where = np.unique(values[:, -1], return_inverse=True)
    if unknown := [f"{field:g}" for field in logged if f"{field:g}" not in numbers]:
        cause = f"{place} has stars of field {listed(unknown)}, and it gives axes only for {listed(numbers)}."
        raise InputError(at("star_camera.axes"), cause, "Add that field's axes.")
    return replace(stars, field=np.array([numbers[f"{field:g}"] for field in logged], int)[where])
