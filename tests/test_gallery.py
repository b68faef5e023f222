"""The model problems against dense constructions and against the physics they stand for."""

import functools
import itertools
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import spsolve
from scipy.special import hankel1

from hlorasp import gallery

SHAPES = [(5, 7), (3, 4, 5), (1, 4), (3, 1, 2)]
MATRICES = ["poisson", "vc_poisson", "anisotropic", "helmholtz", "convection", "elasticity"]


def along(shape, axis, line):
    return functools.reduce(np.kron, [line if a == axis else np.eye(n) for a, n in enumerate(shape)])


def second_difference(n):
    return 2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)


def laplacian(shape):
    return sum(along(shape, axis, second_difference(n)) for axis, n in enumerate(shape))


@pytest.mark.parametrize("shape", [(4, 6), (3, 4, 5)])
@pytest.mark.parametrize("name", MATRICES)
def test_matrices_are_canonical_csr_with_narrow_indices(name, shape):
    A = getattr(gallery, name)(shape)
    assert isinstance(A, sp.csr_array)
    assert (A.dtype, A.indices.dtype, A.indptr.dtype) == (np.float64, np.int32, np.int32)
    assert A.has_canonical_format
    assert ((A != A.T).nnz == 0) == (name != "convection")


@pytest.mark.parametrize("shape", SHAPES)
def test_poisson_is_a_kronecker_sum(shape):
    assert_array_equal(gallery.poisson(shape).toarray(), laplacian(shape))


@pytest.mark.parametrize("shape", SHAPES)
def test_anisotropic_weights_the_last_axis(shape):
    extra = along(shape, len(shape) - 1, second_difference(shape[-1]))
    assert_array_equal(gallery.anisotropic(shape, ratio=50).toarray(), laplacian(shape) + 49 * extra)


@pytest.mark.parametrize("shape", SHAPES)
def test_diffusion_balances_the_flux_through_every_face(shape):
    a = np.random.default_rng(0).uniform(0.1, 10, shape)
    expected = np.zeros(shape + shape)
    for cell, axis, step in itertools.product(np.ndindex(shape), range(len(shape)), (-1, 1)):
        other = (*cell[:axis], cell[axis] + step, *cell[axis + 1 :])
        if 0 <= other[axis] < shape[axis]:
            face = 2 * a[cell] * a[other] / (a[cell] + a[other])
            expected[cell + other] = -face
        else:
            face = a[cell]
        expected[cell + cell] += face
    assert_allclose(gallery.diffusion(a).toarray(), expected.reshape(a.size, a.size), rtol=1e-14)


def test_vc_poisson_has_two_phases_that_follow_the_seed():
    A = gallery.vc_poisson((40, 40), seed=3)
    assert_allclose(np.unique(-sp.triu(A, 1).data), [1e-2, 2 / (1e2 + 1e-2), 1e2])
    assert (gallery.vc_poisson((40, 40), seed=3) != A).nnz == 0
    assert (gallery.vc_poisson((40, 40), seed=4) != A).nnz > 0


@pytest.mark.parametrize("shape", SHAPES)
def test_helmholtz_shifts_the_laplacian(shape):
    expected = laplacian(shape) - (np.pi / 4) ** 2 * np.eye(np.prod(shape))
    assert_allclose(gallery.helmholtz(shape, points_per_wavelength=8).toarray(), expected)


def test_absorbing_walls_let_a_point_source_radiate_as_in_free_space():
    n, k = 61, 2 * np.pi / 20
    A = gallery.helmholtz((n, n), points_per_wavelength=20, absorbing=True)
    assert (A != A.T).nnz == 0
    source = np.zeros((n, n), dtype=complex)
    source[30, 30] = 1
    field = spsolve(A.tocsc(), source.ravel()).reshape(n, n)
    distance = np.arange(3, 20)
    assert_allclose(field[30, 30 + distance], 0.25j * hankel1(0, k * distance), rtol=0.15)


@pytest.mark.parametrize("shape", [(5, 7), (4, 5, 6)])
def test_convection_adds_a_rotating_wind(shape):
    x, y, *_ = np.meshgrid(*(np.linspace(-1, 1, n) for n in shape), indexing="ij")
    wind = [y, -x, np.full(shape, 0.5)]
    transport = sum(
        wind[axis].reshape(-1, 1) * along(shape, axis, np.eye(n, k=1) - np.eye(n, k=-1)) for axis, n in enumerate(shape)
    )
    assert_allclose(gallery.convection(shape, cell_peclet=0.3).toarray(), laplacian(shape) + 0.3 * transport)


@pytest.mark.parametrize("shape", [(9, 12), (5, 4, 6)])
def test_rigid_motions_strain_only_the_elements_at_the_clamp(shape):
    A, modes = gallery.elasticity(shape), gallery.rigid_body_modes(shape)
    assert np.linalg.matrix_rank(modes) == modes.shape[1] == 3 * (len(shape) - 1)
    beside_clamp = A.shape[0] // (shape[0] - 1)
    assert_allclose((A @ modes)[beside_clamp:], 0, atol=1e-14 * abs(A).max())
    assert np.linalg.eigvalsh(A.toarray())[0] > 0


@pytest.mark.parametrize("dim", [2, 3])
def test_elasticity_has_the_moduli_of_its_poisson_ratio(dim):
    nu, shape = 0.3, (4, 3, 5)[:dim]
    A = gallery.elasticity(shape, nu=nu)
    height = np.indices(shape)[0, 1:].ravel()
    stretch, shear = (np.outer(height, direction).ravel() for direction in np.eye(dim)[:2])
    # The P-wave modulus over the shear modulus, whatever the medium.
    assert (stretch @ A @ stretch) / (shear @ A @ shear) == pytest.approx(2 * (1 - nu) / (1 - 2 * nu))


def test_assembly_needs_less_than_twice_the_matrix():
    gallery.vc_poisson((2, 2))  # Keeps imports out of the count.
    tracemalloc.start()
    try:
        A = gallery.vc_poisson((40, 40, 40))
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 2 * (A.data.nbytes + A.indices.nbytes + A.indptr.nbytes)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: gallery.poisson(8), TypeError, "two or three integers"),
        (lambda: gallery.poisson((8.0, 8.0)), TypeError, "two or three integers"),
        (lambda: gallery.poisson((8,)), ValueError, "two or three sides"),
        (lambda: gallery.poisson((8, 0)), ValueError, "at least 1"),
        (lambda: gallery.elasticity((8, 1)), ValueError, "at least 2"),
        (lambda: gallery.elasticity((3, 3), nu=0.5), ValueError, "nu"),
        (lambda: gallery.helmholtz((3, 3), points_per_wavelength=0), ValueError, "points_per_wavelength"),
        (lambda: gallery.convection((3, 3), cell_peclet=np.nan), ValueError, "cell_peclet"),
        (lambda: gallery.anisotropic((3, 3), ratio=-1), ValueError, "ratio"),
        (lambda: gallery.diffusion([[1, 1], [0, 1]]), ValueError, r"0.0 at \(1, 0\)"),
        (lambda: gallery.diffusion([1, 1]), ValueError, "2D or 3D"),
        (lambda: gallery.diffusion([[1j]]), TypeError, "real"),
    ],
)
def test_bad_arguments_are_named(call, error, message):
    with pytest.raises(error, match=message):
        call()
