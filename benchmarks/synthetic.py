"""Table 1 of Tilquin et al. 2019: every published method on the half-sphere, beside the paper and the ceiling.

Each component's SD comes from ten-fold cross-fitting within the N controls, stopped at 1,000 residuals.
"""

import argparse
from collections import defaultdict

import numpy as np

from atypica.nodes.anomaly.isomap import Isomap
from atypica.nodes.anomaly.linear import GLM, PCA
from atypica.nodes.anomaly.lle import LLE, RLLE
from atypica.nodes.anomaly.projection import Projection
from atypica.nodes.anomaly.rngpca import RNGPCA
from atypica.simulate.manifold import ANOMALY, SIGMA, HalfSphere, abnormal_components
from benchmarks.scores import partial_auc

# (N, d), and the per cent of abnormal components in each case that has those controls.
CASES = {(10_000, 3): {"EC": 30, "ECalpha": 5}, (10_000, 20): {"ECd": 30}, (500, 3): {"ECN": 30}}
COLUMNS = ("EC", "ECd", "ECN", "ECalpha")
METHODS = {
    "glm": GLM(),
    "pca": PCA(),
    "rngpca": RNGPCA(),
    "isomap": Isomap(n_landmarks=200),
    "lle": LLE(),
    "rlle": RLLE(),
    "rngpca, q from the data": RNGPCA("auto"),
    "rngpca, q from the data, shifted noise": RNGPCA("auto", noise="shifted"),
}
PAPER = {
    "glm": (0.005, 0.010, 0.005, 0.001),
    "pca": (0.129, 0.151, 0.151, 0.670),
    "rngpca": (0.674, 0.370, 0.651, 0.917),
    "isomap": (0.386, 0.028, 0.248, 0.841),
    "lle": (0.252, 0.081, 0.185, 0.653),
    "rlle": (0.521, 0.092, 0.492, 0.859),
}
CEILING = "ceiling"
FOLDS, ENOUGH_RESIDUALS, TESTED = 10, 1000, 200

Scores = dict[tuple[str, str], list[tuple[float, float]]]


def run_seed(seed: int, methods: list[str], scores: Scores) -> None:
    for (count, d), cases in CASES.items():
        sphere = HalfSphere(d, np.random.default_rng([seed, count, d]))
        controls, (noisy, clean) = sphere.sample(count)[0], sphere.sample(TESTED)
        masks = {case: abnormal_components(controls, percent) for case, percent in cases.items()}
        for case, mask in masks.items():
            scores[CEILING, case].append(_score((noisy + ANOMALY * mask - clean) / SIGMA, mask))
        for name in methods:
            sd = _cross_fitted_sd(METHODS[name], controls)
            model = METHODS[name].fit(controls)
            for case, mask in masks.items():
                abnormal = noisy + ANOMALY * mask
                scores[name, case].append(_score((abnormal - model.transform(abnormal)) / sd, mask))


def _cross_fitted_sd(method: Projection, controls: np.ndarray) -> np.ndarray:
    folds = np.array_split(np.arange(len(controls)), FOLDS)
    residuals = [
        method.fit(np.delete(controls, rows, axis=0)).residuals(controls[rows])[:, 0]
        for rows in folds[: ENOUGH_RESIDUALS // len(folds[0])]
    ]
    return np.sqrt((np.concatenate(residuals) ** 2).mean(axis=0))


def _score(z: np.ndarray, mask: np.ndarray) -> tuple[float, float]:
    return partial_auc(z[:, mask], z[:, ~mask]), partial_auc(np.abs(z[:, mask]), np.abs(z[:, ~mask]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--method", nargs="+", choices=METHODS, default=list(METHODS))
    arguments = parser.parse_args()
    scores: Scores = defaultdict(list)
    for seed in range(arguments.seeds):
        run_seed(seed, arguments.method, scores)
    for side, title in enumerate(("signed z (paper)", "two-sided")):
        print(f"\n| {title} | {' | '.join(COLUMNS)} |\n|---{'|---' * len(COLUMNS)}|")
        for name in (*arguments.method, CEILING):
            cells = []
            for index, case in enumerate(COLUMNS):
                values = np.array(scores[name, case])[:, side]
                paper = f" ({PAPER[name][index]:.3f})" if name in PAPER and side == 0 else ""
                cells.append(f"{values.mean():.3f} ± {values.std(ddof=len(values) > 1):.3f}{paper}")
            print(f"| {name} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
