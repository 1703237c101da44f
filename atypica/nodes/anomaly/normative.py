"""z = (Y - mu(Y)) / sd, with sd from the residuals of controls that mu did not see."""

from collections.abc import Callable
from typing import Self

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.utils import check_array
from sklearn.utils.validation import check_is_fitted

from atypica.nodes.anomaly.projection import Projection

_OWN = ("coefficients_", "precision_", "sd_", "scale_")


class NormativeModel(BaseEstimator):
    """Cross-fits a `Projection`, after regressing covariates out of every voxel. Positive z is above normal.

    After `fit`, `control_z_` has each control's z-map from a projection and an sd made without that
    person's group, and `control_residuals_` the same before division.
    """

    def __init__(self, projection: Projection, n_folds: int = 10, random_state: int = 0) -> None:
        self.projection = projection
        self.n_folds = n_folds
        self.random_state = random_state

    def fit(
        self,
        X: np.ndarray,
        y: None = None,
        covariates: np.ndarray | None = None,
        groups: np.ndarray | None = None,
        train: np.ndarray | None = None,
    ) -> Self:
        """`X` is (scans, voxels). Scans of one group share a fold. Those not marked in `train` are only scored."""
        X = check_array(X, dtype=[np.float64, np.float32])
        design = _with_intercept(covariates, len(X))
        groups = np.arange(len(X)) if groups is None else np.unique(groups, return_inverse=True)[1]
        train = np.ones(len(X), bool) if train is None else np.asarray(train, bool)
        if len(np.unique(groups[train])) < design.shape[1] + 4 or self.n_folds < 2:
            raise ValueError(f"cross-fitting needs two folds and at least {design.shape[1] + 4} separate controls")
        folds = (np.random.default_rng(self.random_state).permutation(groups.max() + 1) % self.n_folds)[groups]
        views = None
        for fold in np.unique(folds):
            inside, outside = folds == fold, (folds != fold) & train
            self._fit_projection(X[outside], design[outside])
            held_out = self._views(X[inside], design[inside])
            views = np.empty((len(X), *held_out.shape[1:]), X.dtype) if views is None else views
            views[inside] = held_out
        assert views is not None
        self._calibrate(views, groups, train)
        self.control_residuals_ = views[:, 0].copy()
        self._fit_projection(X[train], design[train])
        return self

    def z_scores(self, X: np.ndarray, covariates: np.ndarray | None = None) -> np.ndarray:
        return self.z_and_residuals(X, covariates)[0]

    def z_and_residuals(self, X: np.ndarray, covariates: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """For people who are not among the controls."""
        check_is_fitted(self)
        X = check_array(X, dtype=[np.float64, np.float32])
        design = _with_intercept(covariates, len(X))
        if (X.shape[1], design.shape[1]) != self.coefficients_.shape[::-1]:
            rows, voxels = self.coefficients_.shape
            raise ValueError(f"the model was fitted on {voxels} voxels and {rows - 1} covariates")
        views = self._views(X, design)
        return self.projection_.combine(views / self.sd_) / self.scale_, views[:, 0]

    def learnt(self) -> dict[str, np.ndarray]:
        """All that scoring needs, as arrays."""
        inner = {f"projection.{name}": value for name, value in self.projection_.learnt().items()}
        return inner | {name: getattr(self, name) for name in _OWN}

    def restore(self, learnt: dict[str, np.ndarray]) -> Self:
        inner = {name.partition(".")[2]: value for name, value in learnt.items() if name.startswith("projection.")}
        self.projection_ = clone(self.projection).restore(inner)
        self.__dict__.update({name: learnt[name] for name in _OWN})
        return self

    def _fit_projection(self, X: np.ndarray, design: np.ndarray) -> None:
        """`X` is a copy, and is overwritten."""
        self.precision_ = np.linalg.pinv(design.T @ design, rcond=1e-10, hermitian=True)
        self.coefficients_ = (self.precision_ @ design.T).astype(X.dtype) @ X
        for row, terms in zip(X, design.astype(X.dtype), strict=True):
            row -= terms @ self.coefficients_
        self.projection_ = clone(self.projection).fit(X)

    def _views(self, X: np.ndarray, design: np.ndarray) -> np.ndarray:
        # A prediction is less sure far from the controls' covariates, as in any regression.
        doubt = np.sqrt(1 + np.einsum("ij,jk,ik->i", design, self.precision_, design)).astype(X.dtype)
        return self.projection_.residuals(X - design.astype(X.dtype) @ self.coefficients_) / doubt[:, None, None]

    def _calibrate(self, views: np.ndarray, groups: np.ndarray, train: np.ndarray) -> None:
        self.sd_, alone = _spread(self.projection_, views, groups, train)
        combined = np.stack([self.projection_.combine(row[None] / alone(index))[0] for index, row in enumerate(views)])
        if views.shape[1] == 1:
            self.scale_, self.control_z_ = np.ones(1, views.dtype), combined
            return
        # A combination of several z-scores is no longer one, until it is scaled by its own spread.
        self.scale_, alone = _spread(self.projection_, combined, groups, train)
        self.control_z_ = np.stack([row / alone(index) for index, row in enumerate(combined)])


def _spread(
    projection: Projection, residuals: np.ndarray, groups: np.ndarray, train: np.ndarray
) -> tuple[np.ndarray, Callable[[int], np.ndarray]]:
    """The root mean square over the training rows, and a function that gives it without one row's group."""

    def squares(rows: np.ndarray) -> np.ndarray:
        each = (residuals[row].astype(np.float64) ** 2 for row in np.flatnonzero(rows))
        return projection.share_variance(sum(each, np.zeros(residuals.shape[1:])), int(train.sum()))

    total = squares(train)
    # Where no control varies, a difference is rounding, not an infinite z.
    floor = max(1e-6 * total.mean() / train.sum(), 1e-30)

    def root(sums: np.ndarray, count: int) -> np.ndarray:
        return np.sqrt(np.maximum(sums / count, floor)).astype(residuals.dtype)

    def without(row: int) -> np.ndarray:
        own = train & (groups == groups[row])
        return root(total - squares(own), train.sum() - own.sum())

    return root(total, train.sum()), without


def _with_intercept(covariates: np.ndarray | None, count: int) -> np.ndarray:
    columns = np.empty((count, 0)) if covariates is None else check_array(covariates, ensure_min_features=0)
    return np.column_stack([np.ones(count), columns])
