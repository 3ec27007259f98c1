"""The steps of a run, in order."""

from collections.abc import Sequence

from ingest.errors import InputError, did_you_mean, listed, quoted
from pipelines.mission.schema import Mission
from pipelines.steps import attitude, dipole, magcal
from pipelines.steps.frame import Step
from pipelines.uplink.offers import Offer

STEPS = (magcal.STEP, attitude.STEP, dipole.STEP)


def offers_of(mission: Mission) -> dict[str, Offer]:
    return {analysis: offer for step in STEPS for analysis, offer in step.offers(mission).items()}


def steps_for(only: Sequence[str] | None) -> list[Step]:
    """The steps named, with those that they need; or all."""
    known = [step.name for step in STEPS]
    wanted = set(only or known)
    for name in wanted - set(known):
        remedy = did_you_mean(name, known) + f"The analyses are {listed(known)}."
        raise InputError("--only", f"there is no analysis {quoted(name)}.", remedy)
    for step in reversed(STEPS):
        if step.name in wanted:
            wanted.update(step.needs)
    return [step for step in STEPS if step.name in wanted]
