"""Keeping back values that are no better known than what they would correct."""

from collections.abc import Collection, Iterator, Mapping

import numpy as np

from analysis.arrays import Floats
from analysis.models.parameters import Values
from analysis.verdict_rules import DECISIVE_RATIO, SIGNIFICANT_SIGMAS, is_worth_sending
from ingest.errors import listed
from pipelines.uplink.compare import HoldOutScore
from pipelines.uplink.draft import Draft
from pipelines.uplink.estimates import Estimate
from pipelines.uplink.ledger import Ledger
from pipelines.uplink.onboard import OnBoard


def useless(values: Values, sigmas: Mapping[str, Floats], board: OnBoard) -> list[str]:
    """The parameters that the data tell neither from those on board nor from no correction.

    An offset, its matrix and its terms hold only together, so one that is worth sending takes the others along.
    """
    uplinkable, befores = board.uplinkable, (board.current_values, board.uplinkable.neutral)
    if not uplinkable.correction_model.offset:
        return []  # an inertia or a gain corrects no reading, and its own verdict says whether it is of use
    judged = [n for n in values if n in uplinkable.quantities and not uplinkable.quantities[n].metric]
    found = [n for n in judged if not any(is_worth_sending(values[n] - old[n], sigmas[n]) for old in befores)]
    is_needed = any(uplinkable.is_in_correction(name) for name in judged if name not in found) or any(
        quantity.optional and name not in values and not np.array_equal(befores[0][name], quantity.neutral)
        for name, quantity in uplinkable.quantities.items()
    )
    return [name for name in found if not (is_needed and uplinkable.is_in_correction(name))]


def why_useless(analysis: str, names: Collection[str], board: OnBoard) -> str:
    shown = listed(f"{analysis}.{board.uplinkable.name_in_results(name)}" for name in names)
    return f"These data cannot tell {shown} from no correction, so an upload could add as much error as it takes away."


def objections_to_use(
    draft: Draft, estimate: Estimate, board: OnBoard, score: HoldOutScore, ledger: Ledger
) -> Iterator[str]:
    """Against a table that would be written with the values of `score.analysis` in it."""
    analysis, links = score.analysis, draft.layout.links_to(score.analysis)
    if score.most_sigmas is None:
        form = (estimate.values, board.uplinkable.correction_model)
        sigmas = {n: estimate.sigma(*form, n, {}, False).reshape(v.shape) for n, v in estimate.values.items()}
        mapped = dict.fromkeys(link.parameter for link in links if link.parameter in estimate.values)
        names = [name for name in useless(estimate.values, sigmas, board) if name in mapped]
        if names and (len(names) == len(mapped) or any(map(board.uplinkable.is_in_correction, names))):
            yield f"{why_useless(analysis, names, board)} Give more data, or use --force."
    elif score.most_sigmas <= SIGNIFICANT_SIGMAS and (sent := ledger.standing(draft.layout.table.file)):
        old = {field.name: np.linalg.norm(field.sigmas) for field in sent.fields if np.any(field.sigmas)}
        ratios = [np.linalg.norm(draft.sigmas[name]) / old[name] for k in links if (name := k.field.name) in old]
        if ratios and min(ratios) > DECISIVE_RATIO:
            yield (
                f"Its values of {analysis} agree with those on board, which were known {min(ratios):.0f} times as "
                "well. Give more data, or give them a table of their own, or use --force."
            )
