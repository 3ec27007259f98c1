"""The thruster design's parameters that uplink tables may take."""

import numpy as np

from analysis.control.verdict import FORMULA, NOZZLES
from pipelines.mission.schema import Mission
from pipelines.uplink.parameters import CorrectionModel, Quantity, UplinkableParameters

NAME = "thrusters"


def thruster_parameters(mission: Mission) -> dict[str, UplinkableParameters]:
    if mission.thrusters is None:
        return {}
    gains = {"attitude_gain": Quantity("N m/rad", np.zeros(())), "rate_gain": Quantity("N m s/rad", np.zeros(()))}
    uplinkable = UplinkableParameters(
        quantities=gains | {name: Quantity("1/m", np.zeros(3)) for name in NOZZLES},
        correction_model=CorrectionModel.of_plain_values(FORMULA),
        key=NAME,
        applied=False,
        is_design=True,
        essential=tuple(gains),
    )
    return {NAME: uplinkable}
