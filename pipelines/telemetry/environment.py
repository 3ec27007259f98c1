"""The orbit, the model field and the Sun at a channel's times. Each is computed once for each set of times."""

import hashlib
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np

from analysis.arrays import Floats, Times
from analysis.environment import frames
from analysis.environment.errors import OutsideModel
from analysis.environment.geomagnetic import FieldModel, igrf14, parse_shc
from analysis.environment.orbit import velocity_gcrs_m_s
from analysis.environment.sun import illumination, sun_gcrs_m
from analysis.rotations import inverse, transform
from ingest.errors import InputError
from ingest.files import read_small_text, sha256_of
from pipelines.mission.load import MissionFile
from pipelines.telemetry.channel import Channel
from pipelines.telemetry.once import once
from pipelines.telemetry.orbit import MissionOrbit
from pipelines.telemetry.source import Telemetry

Frame = frames.EarthFrame | Literal["orbit"]


def load_field_model(path: Path | None) -> FieldModel:
    try:
        return parse_shc(read_small_text(path), path.name) if path else igrf14()
    except ValueError as error:
        raise InputError(path, f"{error}.", "Give a coefficient file in the SHC layout, as IGRF's are.") from None


class MissionFieldModel:
    """The geomagnetic model that the mission file names, read when first needed. `provenance` then names it."""

    def __init__(self, mission_file: MissionFile) -> None:
        self._mission_file = mission_file
        self.provenance: dict[str, Any] = {}

    def itrs_nT(self, time: Times, position_itrs_m: Floats) -> Floats:
        try:
            return self._model.field_itrs_nT(time, position_itrs_m)
        except OutsideModel as error:
            remedy = 'If the date is right, name a model that covers it: coefficients = "FILE.shc" under [field].'
            raise InputError(self._mission_file.path, f"{error}.", remedy) from None

    @cached_property
    def _model(self) -> FieldModel:
        path = self._mission_file.mission.field.coefficients
        model = load_field_model(path)
        self.provenance["field_model"] = {"name": model.name, **({"sha256": sha256_of(path)} if path else {})}
        return model


class EnvironmentAt:
    """The environment at rising times, with a row for each. A row is NaN where the orbit is not known."""

    def __init__(self, orbit: MissionOrbit, field_model: MissionFieldModel, time: Times) -> None:
        self._orbit, self._field_model, self.time = orbit, field_model, time

    @once
    def position_m(self, frame: frames.EarthFrame) -> Floats:
        return self._orbit.position_m(self.time, frame)

    @cached_property
    def velocity_gcrs_m_s(self) -> Floats:
        return velocity_gcrs_m_s(self._orbit.propagator, self.time)

    @cached_property
    def model_field_itrs_nT(self) -> Floats:
        position_m = self.position_m("itrs")
        return self._field_model.itrs_nT(self.time, position_m)

    @cached_property
    def to_sun_gcrs_m(self) -> Floats:
        """The vector from the spacecraft to the Sun."""
        return self._sun_gcrs_m - self.position_m("gcrs")

    @cached_property
    def sunlit(self) -> Floats:
        """The share of the Sun in view, from 0 in the umbra to 1 in full sunlight."""
        return illumination(self.position_m("gcrs"), self._sun_gcrs_m)

    @once
    def from_gcrs(self, frame: Frame) -> Floats:
        """The rotation matrices from GCRS into another frame."""
        return np.stack([self.in_frame(np.tile(axis, (len(self.time), 1)), "gcrs", frame) for axis in np.eye(3)], -1)

    def in_frame(self, vectors: Floats, source: frames.EarthFrame, target: Frame) -> Floats:
        if target != "orbit":
            return frames.convert(vectors, self.time, source, target)
        orbit_to_gcrs = frames.orbit_to_inertial(self.position_m("gcrs"), self.velocity_gcrs_m_s)
        return transform(inverse(orbit_to_gcrs), frames.convert(vectors, self.time, source, "gcrs"))

    @cached_property
    def _sun_gcrs_m(self) -> Floats:
        return sun_gcrs_m(self.time)


class Environment:
    def __init__(self, telemetry: Telemetry) -> None:
        self.orbit = MissionOrbit(telemetry.mission_file, telemetry)
        self.field_model = MissionFieldModel(telemetry.mission_file)
        self._by_times: dict[bytes, EnvironmentAt] = {}

    @property
    def provenance(self) -> dict[str, Any]:
        """The orbit files and the field model that have been used so far."""
        return self.orbit.provenance | self.field_model.provenance

    def at(self, time: Times, *, keep: bool = True) -> EnvironmentAt:
        """Channels with the same times get the same object. A search over clock offsets should not `keep` its own."""
        key = hashlib.blake2b(np.ascontiguousarray(time, "datetime64[ns]").view(np.int64).data).digest()
        found = self._by_times.get(key) or EnvironmentAt(self.orbit, self.field_model, time)
        if keep:
            self._by_times[key] = found
        return found

    @once
    def require_coverage(self, main: Channel) -> None:
        """Refuse a channel that the orbit does not cover, and note how well it covers any other."""
        self.orbit.require_coverage(main, lambda: self.at(main.time).position_m("itrs"))
