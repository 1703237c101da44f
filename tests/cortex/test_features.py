import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from nibabel.affines import from_matvec
from scipy.spatial.transform import Rotation

from atypica.errors import QualityError
from atypica.nodes.cortex.features import NAMES, filter_bank, sample_features, scale_features
from atypica.nodes.volumes import Volume


def grid(spacing=(1, 1, 1), turn=(0, 0, 0), size=56):
    shape = np.round(size / np.array(spacing)).astype(int) + 1
    axes = Rotation.from_rotvec(turn).as_matrix() * spacing
    return Volume(np.ones(shape, np.float32), from_matvec(axes, -axes @ (shape - 1) / 2))


def at(image, weights, points, sigma):
    return scale_features(image, weights, np.array(points, float).T, sigma)


@pytest.mark.parametrize("sigma", [1, 2, 4])
@pytest.mark.parametrize("space", [grid(), grid((0.8, 1, 0.5), (0.3, 0.2, -0.5))])
def test_a_quadratic_gives_its_closed_form_in_millimetres(sigma, space):
    slope, bend = np.array([0.3, -0.2, 0.1]), np.array([[2, 1, 0], [1, -3, 0.5], [0, 0.5, 4]]) / 50
    x, point = np.moveaxis(space.points(), 0, -1), np.array([2.0, -1, 3])
    image = space.like(5 + x @ slope + ((x @ bend) * x).sum(axis=-1) / 2)
    expected = [
        5 + point @ slope + point @ bend @ point / 2 + sigma**2 * np.trace(bend) / 2,
        sigma * np.linalg.norm(slope + bend @ point),
        sigma**2 * np.trace(bend),
        sigma**2 * np.linalg.norm(bend),
    ]
    np.testing.assert_allclose(at(image, space.data, [point], sigma)[0], expected, rtol=0.005)


@pytest.mark.parametrize("sigma", [1, 2, 4])
def test_a_gaussian_blob_gives_its_closed_form(sigma):
    space, width = grid(), 3.0
    blob = space.like(np.exp(-(space.points() ** 2).sum(axis=0) / (2 * width**2)))
    variance = width**2 + sigma**2
    peak = (width**2 / variance) ** 1.5
    centre, flank = at(blob, space.data, [(0, 0, 0), (3, 0, 4)], sigma)
    curvature = sigma**2 * peak / variance
    np.testing.assert_allclose(centre, [peak, 0, -3 * curvature, np.sqrt(3) * curvature], rtol=0.01, atol=1e-6)
    assert flank[1] == pytest.approx(sigma * 5 / variance * peak * np.exp(-25 / (2 * variance)), rel=0.01)


def waves(points):
    random = np.random.default_rng(0)
    return 10 + np.cos(np.tensordot(points, random.normal(0, 0.25, (3, 8)), (0, 0)) + random.random(8)).sum(axis=-1)


def bank(space, gain=1.0):
    weights = np.clip(26 - np.linalg.norm(space.points(), axis=0), 0, 2) / 2
    points = np.random.default_rng(1).uniform(-8, 8, (3, 300))
    return filter_bank(space.like(gain * waves(space.points())), weights, points)


@settings(max_examples=6)
@given(st.tuples(*[st.floats(-2, 2)] * 3), st.floats(1e-3, 1e3))
def test_features_do_not_depend_on_rotation_or_gain(turn, gain):
    upright, turned = bank(grid()), bank(grid(turn=turn), gain)
    assert upright.shape[1] == len(NAMES) == 13
    # What is left is the error of interpolating between 1 mm voxels.
    assert (np.sqrt(((turned - upright) ** 2).mean(axis=0)) < 0.05 * upright.std(axis=0)).all()


def test_nothing_leaks_in_from_outside_the_mask():
    space = grid()
    inside = space.points()[0] < 0
    features = filter_bank(space.like(np.where(inside, 7.0, 900)), inside * 1.0, np.array([[-1.0], [0], [0]]))
    np.testing.assert_allclose(features[0], [1, *[1, 0, 0, 0] * 3], atol=2e-3)


def test_features_are_standardised_and_a_blank_scan_is_refused():
    space, vertices = grid(), np.random.default_rng(0).uniform(-9, 9, (500, 3))
    features = sample_features(space.like(waves(space.points())), space.data, vertices)
    np.testing.assert_allclose([features.mean(axis=0), features.std(axis=0) - 1], 0, atol=1e-3)
    with pytest.raises(QualityError, match="blank"):
        sample_features(space, space.data, vertices)
