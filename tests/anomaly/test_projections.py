import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from sklearn import decomposition, manifold
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import LeaveOneOut, cross_val_score
from sklearn.neighbors import KernelDensity

from atypica import api
from atypica.nodes.anomaly import projection
from atypica.nodes.anomaly.bandwidths import density_bandwidth
from atypica.nodes.anomaly.lle import l1_weights, ridge_weights
from atypica.nodes.anomaly.methods import METHODS
from atypica.settings.anomaly import METHOD_NAMES
from atypica.simulate.manifold import SIGMA, HalfSphere

SPHERE = HalfSphere(2, np.random.default_rng(0))
CONTROLS, (NEW, CLEAN) = SPHERE.sample(300)[0], SPHERE.sample(20)
EVERY = pytest.mark.parametrize("method", METHODS.values())
SEEDS = st.integers(0, 10**6)


def test_the_flag_offers_every_method():
    assert tuple(METHODS) == METHOD_NAMES


@EVERY
def test_the_estimator_contract(method):
    estimator, before = method(), CONTROLS.copy()
    with pytest.raises(NotFittedError):
        estimator.transform(NEW)
    projected = estimator.fit(CONTROLS).transform(NEW)
    assert projected.shape == NEW.shape
    np.testing.assert_array_equal(CONTROLS, before)
    np.testing.assert_array_equal(clone(estimator).fit(CONTROLS).transform(NEW), projected)
    np.testing.assert_array_equal(method().restore(estimator.learnt()).transform(NEW), projected)
    np.testing.assert_allclose(estimator.transform(NEW[3:4])[0], projected[3], atol=1e-5)
    assert any(np.shares_memory(array, CONTROLS) for array in estimator.learnt().values()) == method.keeps_controls
    for bad in NEW[:, :-1], NEW * np.nan:
        with pytest.raises(ValueError, match=r"features|NaN"):
            estimator.transform(bad)


@EVERY
def test_projections_come_nearer_the_manifold_and_move_with_the_data(method):
    projected = method().fit(CONTROLS).transform(NEW)
    error = np.linalg.norm(projected - CLEAN) / np.linalg.norm(CONTROLS.mean(axis=0) - CLEAN)
    assert error == pytest.approx(1) if method is api.GLM else error < 0.3
    np.testing.assert_allclose(method().fit(CONTROLS + 3).transform(NEW + 3) - 3, projected, atol=SIGMA / 10)


@EVERY
def test_a_memory_map_read_in_blocks_gives_the_same(method, tmp_path, monkeypatch):
    np.save(tmp_path / "controls.npy", CONTROLS[:40].astype(np.float32))
    whole = method().fit(CONTROLS[:40]).transform(NEW)
    monkeypatch.setattr(projection, "BLOCK", 500)
    blocked = method().fit(np.load(tmp_path / "controls.npy", mmap_mode="r")).transform(NEW.astype(np.float32))
    np.testing.assert_allclose(blocked, whole, atol=SIGMA / 10)


@EVERY
def test_few_and_repeated_controls_still_give_numbers(method):
    assert np.isfinite(method().fit(CONTROLS[[0, 0, 1, 1, 2, 3]]).transform(NEW)).all()


@pytest.mark.parametrize("count", [40, 300])
def test_pca_equals_scikit_learns(count):
    theirs = decomposition.PCA(7, svd_solver="full").fit(CONTROLS[:count])
    np.testing.assert_allclose(
        api.PCA(7).fit(CONTROLS[:count]).transform(NEW), theirs.inverse_transform(theirs.transform(NEW)), atol=1e-9
    )
    assert len(api.PCA("auto").fit(CONTROLS[:count]).components_) == 3


def test_isomap_embeds_as_scikit_learns():
    ours, theirs = api.Isomap(10, 2).fit(CONTROLS), manifold.Isomap(n_neighbors=10, n_components=2).fit(CONTROLS)
    signs = np.sign((ours.embedding_ * theirs.embedding_).sum(axis=0))
    np.testing.assert_allclose(ours.embedding_ * signs, theirs.embedding_, atol=1e-6)
    np.testing.assert_allclose(ours.embed(NEW) * signs, theirs.transform(NEW), atol=1e-6)


def test_isomap_joins_separate_clouds():
    apart = np.vstack([CONTROLS[:30], CONTROLS[30:60] + 5])
    assert np.linalg.norm(api.Isomap(5, 3).fit(apart).transform(NEW + 5) - 5 - NEW, axis=1).max() < 2


@given(SEEDS, st.sampled_from([1e-3, 0.01, 3.0]))
def test_lle_and_rlle_weights_reach_slsqps_optimum(seed, ridge):
    random = np.random.default_rng(seed)
    neighbours, image = random.normal(size=(5, 14)), random.normal(size=14)
    to_one = {"type": "eq", "fun": lambda x: x[:5].sum() - 1}
    how = {"method": "SLSQP", "options": {"ftol": 1e-12, "maxiter": 500}}
    squares = minimize(
        lambda w: ((w @ neighbours - image) ** 2).sum() + ridge * w @ w, np.full(5, 0.2), constraints=to_one, **how
    )
    np.testing.assert_allclose(ridge_weights(neighbours[None], image[None], ridge)[0], squares.x, atol=1e-4)

    # With a bound on each residual's size, so that SLSQP sees a smooth problem.
    bounds = {
        "type": "ineq",
        "fun": lambda x: np.concatenate([x[5:] - sign * (x[:5] @ neighbours - image) for sign in (1, -1)]),
    }
    best = minimize(
        lambda x: x[5:].sum() + ridge * x[:5] @ x[:5],
        np.r_[np.full(5, 0.2), np.full(14, 9)],
        constraints=[to_one, bounds],
        **how,
    )
    weights = l1_weights(neighbours[None], image[None], ridge)[0]
    assert weights.sum() == pytest.approx(1)
    assert np.abs(weights @ neighbours - image).sum() + ridge * weights @ weights == pytest.approx(best.fun, rel=1e-5)


@pytest.mark.parametrize(
    ("robust", "plain"), [(api.RLLE(), api.LLE()), (api.RNGPCA(), api.PCA()), (api.RNGPCA(noise="shifted"), api.PCA())]
)
def test_robust_methods_ignore_a_gross_anomaly(robust, plain):
    abnormal = NEW + 40 * SIGMA * (np.arange(100) < 10)
    robust_error, plain_error = (
        np.linalg.norm(each.fit(CONTROLS).transform(abnormal) - CLEAN) for each in (robust, plain)
    )
    assert robust_error < 0.4 * plain_error


def test_the_bandwidth_is_best_by_scikit_learns_cross_validation():
    points = CONTROLS[:40, :3]
    width = density_bandwidth(points)
    scores = [
        cross_val_score(KernelDensity(bandwidth=width * factor), points, cv=LeaveOneOut()).mean()
        for factor in (0.85, 1, 1.15)
    ]
    assert np.argmax(scores) == 1


@pytest.mark.parametrize(
    "estimator", [api.PCA(0), api.LLE(2.5), api.RLLE(ridge=-1), api.RNGPCA(noise="x"), api.Local(np.zeros((3, 3)))]
)
def test_bad_parameters_are_refused(estimator):
    with pytest.raises(ValueError, match=r"must be|coordinates"):
        estimator.fit(CONTROLS)
