import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nibabel.affines import from_matvec
from scipy import ndimage
from scipy.spatial.transform import Rotation

from atypica.io.transforms import save_field
from atypica.nodes.volumes import Volume, regrid, transform_points
from atypica.nodes.warps import displace, invert, jacobian_determinant, normalised_log_jacobian

SEEDS = st.integers(0, 10**6)
INNER = (slice(2, -2),) * 3


def random_grid(random, size=24):
    """Oblique, anisotropic, and sometimes left-handed."""
    axes = Rotation.random(random_state=random).as_matrix() * random.uniform(0.8, 2.5, 3) * random.choice([-1, 1], 3)
    return Volume(np.empty((size,) * 3), from_matvec(axes, -axes @ np.full(3, size / 2)))


def field_of(grid, function):
    return grid.like(np.moveaxis(function(grid.points()), 0, -1).astype(np.float32))


def swelling(points):
    return 0.3 * points * np.exp(-(points**2).sum(0) / 300)


@given(SEEDS)
def test_a_linear_field_has_its_matrix_determinant(seed):
    random = np.random.default_rng(seed)
    gradient = random.normal(0, 0.2, (3, 3))
    field = field_of(random_grid(random, 8), lambda points: np.tensordot(gradient, points, 1))
    np.testing.assert_allclose(jacobian_determinant(field).data, np.linalg.det(np.eye(3) + gradient), atol=1e-4)


@given(SEEDS)
def test_a_radial_swelling_has_its_closed_form(seed):
    grid = random_grid(np.random.default_rng(seed))
    squared = (grid.points() ** 2).sum(0)
    gain = 0.3 * np.exp(-squared / 300)
    expected = (1 + gain) ** 2 * (1 + gain * (1 - 2 * squared / 300))
    np.testing.assert_allclose(jacobian_determinant(field_of(grid, swelling)).data[INNER], expected[INNER], rtol=0.02)


def test_ants_reads_our_field_and_finds_the_same_jacobian(tmp_path):
    import ants

    grid = random_grid(np.random.default_rng(3))
    field = field_of(grid, lambda points: swelling(points) + np.sin(points[[1, 2, 0]] / 9))
    path = str(save_field(tmp_path / "warp.nii.gz", field))
    domain = ants.split_channels(ants.image_read(path))[0]
    theirs = ants.create_jacobian_determinant_image(domain, path, geom=True).numpy()
    ours = jacobian_determinant(field).data
    assert np.ptp(ours) > 1
    np.testing.assert_allclose(ours[INNER], theirs[INNER], atol=0.04)


def test_the_log_jacobian_ignores_head_size_and_is_zero_outside():
    grid = random_grid(np.random.default_rng(0))
    determinant, brain = jacobian_determinant(field_of(grid, swelling)), (grid.points() ** 2).sum(0) < 200
    small, large = (normalised_log_jacobian(grid.like(determinant.data * size), brain).data for size in (1, 1.4))
    np.testing.assert_allclose(small, large, atol=1e-5)
    assert np.exp(small[brain]).mean() == pytest.approx(1, abs=1e-5)
    assert small[12, 12, 12] > 0.3
    assert not small[~brain].any()


@given(SEEDS)
def test_the_inverse_undoes_the_field(seed):
    field = field_of(random_grid(np.random.default_rng(seed), 16), swelling)
    points = field.points()[:, 3:-3, 3:-3, 3:-3]
    assert np.abs(displace(field, displace(invert(field), points)) - points).max() < 0.03


@given(SEEDS, st.sampled_from(["constant", "nearest"]))
def test_sampling_equals_scipys(seed, mode):
    random = np.random.default_rng(seed)
    volume = random_grid(random, 6).like(random.normal(size=(6, 5, 4)))
    voxels = random.uniform(-3, 8, (3, 200))
    expected = ndimage.map_coordinates(volume.data, voxels, order=1, mode=mode.replace("constant", "grid-constant"))
    np.testing.assert_allclose(volume.sample(transform_points(volume.affine, voxels), mode=mode), expected, atol=1e-4)


@given(SEEDS)
def test_regridding_keeps_things_where_they_are(seed):
    grid = random_grid(np.random.default_rng(seed))
    coarse = regrid(grid.like(grid.points()[0]), 3.0)
    np.testing.assert_allclose(coarse.spacing, 3)
    np.testing.assert_allclose(coarse.data[INNER], coarse.points()[0][INNER], atol=0.01)
