"""What the design offers to uplink tables."""

import numpy as np

from analysis.control.verdict import FORMULA, NOZZLES
from pipelines.mission.schema import Mission
from pipelines.uplink.parameters import Law, Offer, Quantity

NAME = "thrusters"


def thruster_offers(mission: Mission) -> dict[str, Offer]:
    if mission.thrusters is None:
        return {}
    gains = {"attitude_gain": Quantity("N m/rad", np.zeros(())), "rate_gain": Quantity("N m s/rad", np.zeros(()))}
    offer = Offer(
        quantities=gains | {name: Quantity("1/m", np.zeros(3)) for name in NOZZLES},
        law=Law.of_plain_values(FORMULA),
        key=NAME,
        applied=False,
        is_design=True,
        essential=tuple(gains),
    )
    return {NAME: offer}
