"""From features to z: whitening, RBIG, patch means, and the departure from controls at the same place.

`published` follows Snyder et al.: outlierness is the length of a patch's vector once the controls' local mean
is taken off. `extended` also divides by their local spread, and takes the larger of thickening and of that
outlierness, less any lack of grey matter. Either is turned into z by its own quantiles in the controls, since
patch means are not chi-squared.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Self

import numpy as np
from sklearn.decomposition import PCA

from atypica.nodes.cortex.mesh import Mesh
from atypica.nodes.cortex.places import LocalNorm, Tally
from atypica.nodes.cortex.rbig import RBIG, along_knots, normal_scores, quantile_knots

VARIANCE_KEPT = 0.9
# Vertices drawn from all the controls together, however many they are.
SAMPLED_VERTICES = 100_000
SCORES = normal_scores(SAMPLED_VERTICES // 4)
# Thickening is smooth already, so its patches are smaller by this factor.
THICKENING_PATCH = 0.6


@dataclass(frozen=True)
class Recipe:
    contrasts: tuple[str, ...]
    surface: str
    method: str
    patch_radius: float
    rbig_rounds: int
    local: bool
    threshold: float
    seed: int


@dataclass(frozen=True, eq=False)
class Cortex:
    """`places` (vertices, 3) are in the template, and `features` is (vertices, 13 for each contrast)."""

    sheet: Mesh
    places: np.ndarray
    features: np.ndarray
    grey_above: np.ndarray


@dataclass(eq=False)
class Detector:
    """Vectors have a column for each Gaussianised component and then, if `extended`, one for thickening.

    `knots` takes the length, the thickening and the larger of their z to z. `covariance` is the departures'.
    """

    recipe: Recipe
    rbig: RBIG
    centre: np.ndarray
    whitening: np.ndarray
    moments: np.ndarray = field(default_factory=lambda: np.empty(0))
    knots: np.ndarray = field(default_factory=lambda: np.empty(0))
    covariance: np.ndarray = field(default_factory=lambda: np.empty(0))

    @property
    def components(self) -> int:
        return self.whitening.shape[1]

    @property
    def extended(self) -> bool:
        return self.recipe.method == "extended"

    def patches(self, cortex: Cortex) -> np.ndarray:
        latent = np.ascontiguousarray(self.rbig.transform((cortex.features - self.centre) @ self.whitening), np.float32)
        columns = [cortex.sheet.patch_mean(latent, self.recipe.patch_radius)]
        if self.extended:
            columns.append(cortex.sheet.patch_mean(cortex.grey_above, THICKENING_PATCH * self.recipe.patch_radius))
        return np.column_stack(columns)

    def departures(self, places: np.ndarray, patches: np.ndarray) -> np.ndarray:
        mean, variance = LocalNorm(self.moments).at(places)
        return (patches - mean) / np.sqrt(np.maximum(variance, 1e-6)) if self.extended else patches - mean

    def z_maps(self, cortex: Cortex, directions: np.ndarray) -> np.ndarray:
        """(1 + directions, vertices): the main map, then the departure along each of `directions`, in its SDs."""
        departures = self.departures(cortex.places, self.patches(cortex))
        spreads = np.sqrt(((directions @ self.covariance) * directions).sum(axis=1, keepdims=True))
        return np.vstack([self._z(departures), directions / spreads @ departures.T]).astype(np.float32)

    def calibrate(self, departures: np.ndarray) -> None:
        """On a sample of the training controls' vertices."""
        self.covariance, self.knots = (
            np.atleast_2d(np.cov(departures.T)),
            quantile_knots(self._parts(departures), SCORES),
        )
        self.knots = np.vstack([self.knots, quantile_knots(self._larger(departures)[:, None], SCORES)])

    def _parts(self, departures: np.ndarray) -> np.ndarray:
        length = np.linalg.norm(departures[:, : self.components], axis=1)
        return np.column_stack([length, departures[:, self.components :]]).astype(np.float64)

    def _larger(self, departures: np.ndarray) -> np.ndarray:
        pairs = zip(self._parts(departures).T, self.knots, strict=False)
        outlier, *thickening = (along_knots(part, knots, SCORES) for part, knots in pairs)
        if not thickening:
            return outlier
        # An odd piece of surface with little grey matter over it is dura, marrow or a vessel, not junction.
        return np.maximum(outlier + np.minimum(thickening[0], 0), thickening[0])

    def _z(self, departures: np.ndarray) -> np.ndarray:
        return along_knots(self._larger(departures), self.knots[-1], SCORES)

    def learnt(self) -> dict[str, np.ndarray]:
        own = {item.name: getattr(self, item.name) for item in fields(self)[2:]}
        return own | {f"rbig.{name}": array for name, array in self.rbig.learnt().items()}

    @classmethod
    def restore(cls, recipe: Recipe, arrays: Mapping[str, np.ndarray]) -> Self:
        rbig = RBIG().restore({name.removeprefix("rbig."): array for name, array in arrays.items()})
        return cls(recipe, rbig, *(arrays[item.name] for item in fields(cls)[2:]))


def fit_detectors(recipe: Recipe, controls: Sequence[Callable[[], Cortex]], folds: np.ndarray) -> list[Detector]:
    """One without each fold, then one from everyone. The controls are read twice, one at a time."""
    random, each = np.random.default_rng(recipe.seed), -(-SAMPLED_VERTICES // len(controls))

    def draw(cortex: Cortex) -> np.ndarray:
        return random.choice(len(cortex.places), each, p=cortex.sheet.areas / cortex.sheet.areas.sum())

    features = np.array([cortex.features[draw(cortex)] for cortex in (load() for load in controls)])
    # The same for all, so that every detector's vectors have the same columns.
    components = PCA(VARIANCE_KEPT).fit(np.concatenate(features)).n_components_
    training = [folds != fold for fold in range(folds.max() + 2)]
    detectors = [_gaussianise(recipe, np.concatenate(features[rows]), components) for rows in training]
    tallies = [Tally(components + detector.extended) for detector in detectors]
    samples: list[list[np.ndarray]] = [[] for _ in detectors]
    for row, load in enumerate(controls):
        drawn = draw(cortex := load())
        for detector, rows, tally, sample in zip(detectors, training, tallies, samples, strict=True):
            if rows[row]:
                tally.add(cortex.places, cortex.sheet.areas, patches := detector.patches(cortex))
                sample.append(np.hstack([cortex.places[drawn], patches[drawn]]))
    for detector, tally, sample in zip(detectors, tallies, samples, strict=True):
        detector.moments = tally.norm(recipe.local).moments
        detector.calibrate(detector.departures(*np.hsplit(np.vstack(sample), [3])))
    return detectors


def _gaussianise(recipe: Recipe, features: np.ndarray, components: int) -> Detector:
    pca = PCA(components, svd_solver="covariance_eigh").fit(features.astype(np.float64))
    whitening = pca.components_.T / np.sqrt(pca.explained_variance_)
    return Detector(recipe, RBIG(recipe.rbig_rounds).fit((features - pca.mean_) @ whitening), pca.mean_, whitening)
