"""Counts and eigenvalues against dense solvers and closed forms."""

import nibabel as nib
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, ndimage, sparse
from scipy.spatial import distance

from atypica.nodes.spectra import fragility, kernels
from atypica.nodes.spectra.coarse import CoarseLevel
from atypica.nodes.spectra.fragility import Method, low_spectrum
from atypica.nodes.spectra.graph import VoxelGraph, components
from atypica.nodes.spectra.inertia import Dissection

seeds = st.integers(0, 2**32 - 1)


def quick(n):
    return settings(max_examples=n, deadline=None, derandomize=True, database=None)


def dense_eigenvalues(mask):
    """From the definition: voxels are joined at distance 1 or sqrt 2."""
    voxels = np.argwhere(mask)
    adjacency = np.isin(distance.cdist(voxels, voxels, "sqeuclidean"), (1, 2))
    return linalg.eigvalsh(sparse.csgraph.laplacian(adjacency.astype(float), normed=True))


def random_shape(seed, shape, fill, smoothing):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).random(shape), smoothing)
    return field <= np.quantile(field, fill)


@quick(25)
@given(seeds, st.sampled_from([(8, 8, 8), (120, 4, 3), (40, 40, 1)]), st.floats(0.05, 0.6), st.floats(0, 1))
def test_spectrum_equals_a_dense_solvers(seed, shape, fill, smoothing):
    mask = random_shape(seed, shape, fill, smoothing)
    truth = dense_eigenvalues(mask)
    found = low_spectrum(mask, eigenvalues=True)
    assert found.n_components == (truth < 1e-9).sum()
    np.testing.assert_allclose(found.eigenvalues, truth[truth < 0.001], rtol=1e-3, atol=1e-9)
    assert found.algebraic_connectivity == pytest.approx(truth[truth > 1e-9][0], rel=1e-3)


@quick(10)
@given(seeds, st.sampled_from([(130, 5, 4), (52, 50, 1)]), st.floats(0.45, 0.55), st.floats(0, 0.8))
def test_multilevel_count_equals_a_dense_solvers(seed, shape, fill, smoothing):
    mask = random_shape(seed, shape, fill, smoothing)
    truth = dense_eigenvalues(mask)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fragility, "DENSE_VOXELS", 200)
        patch.setattr(fragility, "UNCOARSENED_VOXELS", 200)
        found = low_spectrum(mask, eigenvalues=True)
    np.testing.assert_allclose(found.eigenvalues, truth[truth < 0.001], rtol=1e-3, atol=1e-9)


@pytest.mark.parametrize(("fill", "smoothing"), [(0.17, 0), (0.2, 1.5)])
def test_multilevel_count_equals_the_exact_one_on_large_shapes(fill, smoothing):
    mask = random_shape(0, (45, 45, 45), fill, smoothing)
    found, exact = low_spectrum(mask), low_spectrum(mask, exact=True)
    assert (found.method, exact.method) == (Method.MULTILEVEL, Method.EXACT)
    assert found.fragility == exact.fragility > found.n_components + 10


@pytest.mark.parametrize("length", [71, 72, 1000, 4000])
def test_a_thread_has_the_spectrum_of_a_path(length):
    truth = 1 - np.cos(np.pi * np.arange(length) / (length - 1))
    found = low_spectrum(np.ones((1, length, 1), bool), eigenvalues=True)
    np.testing.assert_allclose(found.eigenvalues, truth[truth < 0.001], rtol=1e-3, atol=1e-9)
    assert found.algebraic_connectivity == pytest.approx(truth[1], rel=1e-3)


@pytest.mark.parametrize("shape", [(7, 8, 8), (10, 10, 10)])
@pytest.mark.parametrize("uncoarsened", [0, 3000])
def test_connectivity_of_a_compact_block(shape, uncoarsened, monkeypatch):
    """Its modes are high enough for smoothing to all but erase some."""
    monkeypatch.setattr(fragility, "UNCOARSENED_VOXELS", uncoarsened)
    mask = np.ones(shape, bool)
    assert low_spectrum(mask).algebraic_connectivity == pytest.approx(dense_eigenvalues(mask)[1], rel=1e-3)


def test_a_neck_inside_a_cube_is_not_missed():
    mask = np.zeros((23, 23, 21), bool)
    mask[:18, :18, :18] = mask[18:, 18:, 17:] = True  # They touch at one voxel edge.
    found = low_spectrum(mask)
    assert (found.method, found.n_components, found.fragility) == (Method.MULTILEVEL, 1, 2)
    assert low_spectrum(mask, exact=True).fragility == 2


def test_empty_set_and_lone_voxels():
    mask = np.zeros((3, 3, 3), bool)
    assert (low_spectrum(mask).n_components, low_spectrum(mask).fragility) == (0, 0)
    mask[0, 0, 0] = mask[1, 1, 1] = True  # A corner does not join.
    found = low_spectrum(mask)
    assert (found.n_components, found.fragility) == (2, 2)
    assert np.isnan(found.algebraic_connectivity)


def test_over_budget_counts_say_what_they_are(monkeypatch):
    mask = random_shape(1, (40, 40, 40), 0.25, 1.2)
    truth = low_spectrum(mask, exact=True).fragility
    monkeypatch.setattr(fragility, "MAX_MODES", 8)
    direct = low_spectrum(mask)
    assert (direct.method, direct.fragility) == (Method.EXACT, truth)
    assert np.isnan(direct.algebraic_connectivity)
    monkeypatch.setattr(fragility, "MAX_OPERATIONS", 1e6)
    bounded = low_spectrum(mask)
    assert bounded.method == Method.LOWER_BOUND
    assert bounded.n_components < bounded.fragility < truth


@quick(15)
@given(seeds, st.floats(0.2, 1))
def test_inertia_of_an_indefinite_matrix(seed, fill):
    """A zero diagonal forces 2 x 2 pivots."""
    graph = VoxelGraph.from_mask(random_shape(seed, (9, 8, 7), fill, 0))
    rng = np.random.default_rng(seed)
    pattern = graph.adjacency()
    matrix = sparse.csr_array((rng.normal(size=pattern.nnz), pattern.indices, pattern.indptr), pattern.shape)
    matrix = matrix + matrix.T + sparse.diags_array(0.01 * rng.normal(size=len(graph)))
    count = Dissection(pattern, graph.voxels).count_negative(matrix)
    assert count == (linalg.eigvalsh(matrix.toarray()) < 0).sum()


def test_cholesky_solves():
    _, mask = next(components(random_shape(2, (30, 30, 30), 0.4, 1)))
    level = CoarseLevel(VoxelGraph.from_mask(mask), 4)
    matrix = level.stiffness + level.mass
    solution = np.random.default_rng(0).normal(size=(matrix.shape[0], 3))
    np.testing.assert_allclose(level.dissection.factorise(matrix).solve(matrix @ solution), solution, atol=1e-8)


def test_kernels_compile_with_nowhere_to_cache(monkeypatch):
    monkeypatch.setattr("numba.core.caching.CacheImpl._locator_classes", [])
    assert kernels.compiled(lambda x: x + 1)(1) == 2


@pytest.mark.realdata
def test_colin_count_is_the_direct_solvers(data_dir):
    brain = nib.load(data_dir / "colin27" / "ch2bet.nii.gz").get_fdata()
    found = low_spectrum(brain / brain.max() >= 0.85)
    assert (found.n_components, found.fragility) == (625, 650)
