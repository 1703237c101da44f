"""Two visits and the warp between them, to what changed."""

from dataclasses import dataclass

import numpy as np

from atypica.nodes.followup.change import Change, detect_change
from atypica.nodes.followup.lesion_table import LesionTable, table_from_change, table_from_masks
from atypica.nodes.followup.segmentation import segment_lesions
from atypica.nodes.followup.visit import MatchedPair, Visit, matched_pair
from atypica.nodes.volumes import Volume
from atypica.nodes.warps import Warp


@dataclass(frozen=True, eq=False)
class Comparison:
    """`coverage` is the share of the later visit's brain that was compared."""

    scans: MatchedPair
    change: Change
    table: LesionTable
    coverage: float


def compare_visits(
    earlier: Visit,
    later: Visit,
    warp: Warp,
    prior: np.ndarray,
    white: np.ndarray,
    drawn: tuple[Volume, Volume] | None = None,
) -> Comparison:
    """`drawn` has a lesion mask for each visit; without it lesions are found.

    `prior` and `white` are chances of white matter on the later visit's grid: the template's, and the
    best known. Change uses the first, so that it does not depend on whether a T1w scan exists.
    """
    scans = matched_pair(earlier, later, warp)
    change = detect_change(scans, prior)
    if drawn:
        table = table_from_masks(*drawn, warp)
    else:
        at_both = scans.later.like(np.minimum(scans.earlier.data, scans.later.data))
        common = segment_lesions(at_both, scans.brain, white, known=change.direction.data != 0)
        table = table_from_change(common, change.direction, np.maximum(scans.earlier.data, scans.later.data))
    return Comparison(scans, change, table, float(scans.brain.sum() / later.brain.data.sum()))
