import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import RBFInterpolator
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from atypica.errors import InputError, QualityError
from atypica.nodes.followup import tps_rpm as rpm
from atypica.nodes.followup.icp import icp
from atypica.nodes.followup.spline import SplineFitter
from atypica.nodes.followup.tps_rpm import Annealing, softassign, tps_rpm
from atypica.simulate.pointsets import lobed_surface, spoiled, standardised, warped

seeds = st.integers(0, 10_000)


def outline():
    angle = np.linspace(0, 2 * np.pi, 90, endpoint=False)
    radius = 1 + 0.3 * np.sin(3 * angle) + 0.2 * np.cos(2 * angle + 1)
    return standardised(radius[:, None] * np.stack([1.4 * np.cos(angle), np.sin(angle)], axis=1))


def mean_distance(first, second):
    return np.linalg.norm(first - second, axis=1).mean()


@settings(max_examples=6)
@given(seeds, st.sampled_from([2, 3]), st.floats(1e-3, 1))
def test_weighted_spline_equals_scipys(seed, dimension, bending):
    rng = np.random.default_rng(seed)
    source = standardised(rng.normal(size=(30, dimension)))
    shift, weight = rng.normal(size=source.shape), rng.uniform(0.2, 1, 30)
    fitter = SplineFitter(source, max_controls=30)
    spline = fitter.spline(fitter.solve(fitter.design, shift, weight, bending, stretching=0))
    kernel = "thin_plate_spline" if dimension == 2 else "linear"
    expected = RBFInterpolator(source, source + shift, kernel=kernel, degree=1, smoothing=bending / weight)
    elsewhere = rng.normal(size=(20, dimension))
    np.testing.assert_allclose(spline(elsewhere), expected(elsewhere), atol=1e-6)


def test_softassign_finds_the_optimal_assignment_and_leaves_out_a_stray():
    rng = np.random.default_rng(0)
    points = rng.uniform(size=(12, 2))
    others = np.vstack([rng.permutation(points) + rng.normal(scale=0.005, size=(12, 2)), [[3, 3]]])
    cost = cdist(points, others, "sqeuclidean")
    affinity = np.exp(-cost / (2 * 0.02**2))
    rows, columns = softassign(affinity, np.ones(12), np.ones(13), slack=0.05)
    matches = rows[:, None] * affinity * columns
    np.testing.assert_array_equal(matches.argmax(axis=1), linear_sum_assignment(cost)[1])
    np.testing.assert_allclose(matches.sum(axis=1) + 0.05 * rows, 1)
    assert matches[:, -1].sum() < 1e-6


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize(
    ("damage", "limit"),
    [({}, 0.02), ({"noise": 0.02}, 0.04), ({"missing": 0.2}, 0.06), ({"outliers": 0.5}, 0.05)],
)
def test_a_known_warp_is_recovered_better_than_by_icp(dimension, damage, limit):
    rng = np.random.default_rng(1)
    source = outline() if dimension == 2 else lobed_surface(250, rng)
    truth = warped(source, 0.2, rng)
    target = spoiled(truth, rng, **damage)
    error = mean_distance(tps_rpm(source, target).transform(source), truth)
    assert error < limit < mean_distance(icp(source, target)(source), truth)


def test_points_without_a_partner_get_no_inlier_mass():
    source = np.vstack([outline(), 0.2 * outline()[::9]])
    mass = tps_rpm(source, outline() + 0.05, Annealing(start_width=0.1)).inlier_mass
    assert mass[:90].min() > 0.8
    assert mass[90:].max() < 0.1


def test_debiasing_keeps_equal_sets_still_where_the_published_update_shrinks_them():
    source = outline()
    moved = [
        tps_rpm(source, source, Annealing(stop_width=0.25, debias=debias)).transform(source) for debias in (True, False)
    ]
    assert mean_distance(moved[0], source) < 0.003
    assert moved[1].std() < 0.99 * source.std()


@settings(max_examples=6)
@given(seeds, st.floats(1e-3, 1e3), st.floats(-1e3, 1e3))
def test_the_match_does_not_depend_on_unit_origin_or_order(seed, unit, origin):
    rng = np.random.default_rng(seed)
    source = outline()
    target = warped(source, 0.1, rng)
    plain = tps_rpm(source, target).transform(source)
    other = tps_rpm(unit * source + origin, rng.permutation(unit * target + origin)).transform
    assert mean_distance((other(unit * source + origin) - origin) / unit, plain) < 1e-3


def test_sparse_and_dense_correspondences_agree(monkeypatch):
    source = outline()
    target = warped(source, 0.2, np.random.default_rng(2))
    dense = tps_rpm(source, target).transform(source)
    monkeypatch.setattr(rpm, "_DENSE_PAIRS", 0)
    np.testing.assert_allclose(tps_rpm(source, target).transform(source), dense, atol=1e-6)


@settings(max_examples=6)
@given(seeds)
def test_icp_recovers_a_small_rigid_motion(seed):
    rng = np.random.default_rng(seed)
    source = lobed_surface(300, rng)
    truth = Rotation.from_rotvec(rng.uniform(-0.1, 0.1, 3)).apply(source) + rng.normal(size=3)
    np.testing.assert_allclose(icp(source, rng.permutation(truth))(source), truth, atol=1e-6)


@pytest.mark.realdata
@pytest.mark.parametrize("shape", ["fish", "bunny"])
def test_published_pairs(data_dir, shape):
    source, target = (np.loadtxt(data_dir / "pointsets" / f"{shape}_{end}.txt") for end in ("source", "target"))
    assert mean_distance(tps_rpm(source, target).transform(source), target) < 0.01 * source.std(axis=0).max()


@pytest.mark.parametrize("method", [tps_rpm, icp])
@pytest.mark.parametrize(
    ("target", "cause"),
    [
        (np.zeros((9, 4)), "shape"),
        (np.zeros((0, 2)), "do not span"),
        (np.full((9, 2), np.nan), "NaN"),
        (np.arange(18).reshape(9, 2), "do not span"),
        (np.eye(4)[:, :3], "same number of columns"),
    ],
)
def test_unusable_points_are_refused(method, target, cause):
    with pytest.raises(InputError, match=cause):
        method(outline(), target)


def test_sets_out_of_reach_and_an_endless_schedule_are_errors():
    with pytest.raises(QualityError, match="nothing in common"):
        tps_rpm(outline(), outline() + 50, Annealing(start_width=0.1))
    with pytest.raises(InputError, match="rate"):
        Annealing(rate=1)
