"""Splitting scans by person, so that nobody is on both sides of a fit."""

import numpy as np
import pandas as pd


def person_folds(people: np.ndarray, strata: np.ndarray, n_folds: int, seed: int) -> np.ndarray:
    """The fold, from 0, of each scan. `people` names whoever must stay together: a person, or a family.

    Each stratum's people are dealt round the folds in turn, so a fold's share of a stratum is right to within
    one person; scikit-learn's `StratifiedGroupKFold` does not promise that, and small classes need it.
    Those with most scans are dealt first, which evens the scans too. The order of the rows does not matter.
    """
    scans = pd.DataFrame({"person": people, "stratum": strata})
    table = pd.DataFrame({"stratum": person_strata(people, strata), "n_scans": scans.groupby("person").size()})
    table["lot"] = np.random.default_rng(seed).permutation(len(table))
    dealt = table.sort_values(["stratum", "n_scans", "lot"], ascending=[True, False, True]).index
    return dealt.get_indexer(scans["person"]) % n_folds


def person_strata(people: np.ndarray, strata: np.ndarray) -> pd.Series:
    """The one stratum of each person: where their scans differ, the one that fewest people share."""
    pairs = pd.DataFrame({"person": people, "stratum": strata}).drop_duplicates()
    pairs["n_people"] = pairs.groupby("stratum")["person"].transform("size")
    return pairs.sort_values(["n_people", "stratum"]).groupby("person")["stratum"].first()
