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
MATRICES = [
    "poisson",
    "vc_poisson",
    "anisotropic",
    "helmholtz",
    "convection",
    "elasticity",
    "quadratic_elasticity",
    "stokes",
]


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


def stokes_points(shape):
    """The position of each velocity, by component, and then of each pressure, in cells."""
    centres = [np.arange(n) + 0.5 for n in shape]
    faces = [np.arange(1, n + (axis == 0)) for axis, n in enumerate(shape)]
    lines = [[*centres[:axis], faces[axis], *centres[axis + 1 :]] for axis in range(len(shape))]
    return [np.reshape(np.meshgrid(*line, indexing="ij"), (len(shape), -1)) for line in [*lines, centres]]


@pytest.mark.parametrize("shape", [*SHAPES, (1, 1)])
def test_stokes_is_a_nonsingular_saddle_point_matrix(shape):
    A, cells = gallery.stokes(shape).toarray(), np.prod(shape)
    assert not A[-cells:, -cells:].any()
    eigenvalues = np.linalg.eigvalsh(A)
    assert ((eigenvalues < -1e-3).sum(), (eigenvalues > 1e-3).sum()) == (cells, len(A) - cells)


@pytest.mark.parametrize("shape", [(5, 7), (3, 4, 5)])
def test_a_fluid_under_gravity_rests_at_hydrostatic_pressure(shape):
    along_gravity, *_, cells = stokes_points(shape)
    A = gallery.stokes(shape)
    weight = np.zeros(A.shape[0])
    weight[: along_gravity.shape[1]] = np.where(along_gravity[0] == shape[0], -0.5, -1)
    velocity, pressure = np.split(spsolve(A.tocsc(), weight), [-cells.shape[1]])
    assert_allclose(velocity, 0, atol=1e-12)
    assert_allclose(pressure, shape[0] - cells[0])


@pytest.mark.parametrize("dim", [2, 3])
def test_stokes_converges_at_second_order_to_a_known_flow(dim):
    # The stream function is a product of these, flat enough at the outlet to leave it free of stress.
    x = np.polynomial.Polynomial([0, 1])
    profiles = [x**2 * (1 - x) ** 3, x**2 * (1 - x) ** 2, x * (1 - x)][:dim]

    def stream(points, *axes):
        return np.prod([profile.deriv(axes.count(a))(points[a]) for a, profile in enumerate(profiles)], axis=0)

    def error(n):
        points = [position / n for position in stokes_points((n,) * dim)]
        flow, force = ([np.zeros(position.shape[1]) for position in points] for _ in range(2))
        for component, axis, sign in (0, 1, 1), (1, 0, -1):
            flow[component] = sign * stream(points[component], axis)
            force[component] = -sign * sum(stream(points[component], axis, a, a) for a in range(dim)) / n**2
        difference = spsolve(gallery.stokes((n,) * dim).tocsc(), np.concatenate(force)) - np.concatenate(flow)
        return np.linalg.norm(difference[: -(n**dim)]) / np.linalg.norm(np.concatenate(flow))

    coarse = 12 if dim == 2 else 5
    assert 3.4 < error(coarse) / error(2 * coarse) < 4.6


def test_the_inf_sup_constant_of_stokes_does_not_fall_with_the_spacing():
    def smallest(n):
        A = gallery.stokes((n, n)).toarray()
        K, G = A[: -n * n, : -n * n], A[: -n * n, -n * n :]
        return np.linalg.eigvalsh(G.T @ np.linalg.solve(K, G))[0]

    assert smallest(16) > 0.8 * smallest(8) > 0.1


@pytest.mark.parametrize("shape", [(2, 2, 2), (3, 4, 5)])
def test_maxwell_has_the_modes_of_a_conducting_cavity(shape):
    A = gallery.maxwell(shape, points_per_wavelength=10, loss=0.3)
    assert (A.dtype, A.indices.dtype, A.has_canonical_format, (A != A.T).nnz) == (np.complex128, np.int32, True, 0)
    k = 2 * np.pi / 10
    assert_allclose(A.imag.toarray(), -0.3 * k**2 * np.eye(A.shape[0]))
    expected = []
    for mode in np.ndindex(shape):
        resonance = sum(4 * np.sin(np.pi * m / (2 * n)) ** 2 for m, n in zip(mode, shape, strict=True))
        # With no zero index there are two polarizations and a gradient, and with one there is a single mode.
        expected += {0: [resonance, resonance, 0], 1: [resonance]}.get(mode.count(0), [])
    assert_allclose(np.linalg.eigvalsh(A.real.toarray()), np.sort(expected) - k**2, atol=1e-12)


def test_the_gradient_of_a_potential_has_no_curl():
    potential = np.pad(np.random.default_rng(0).normal(size=(2, 3, 4)), 1)
    inner = [tuple(slice(None) if a == axis else slice(1, -1) for a in range(3)) for axis in range(3)]
    field = np.concatenate([np.diff(potential, axis=axis)[inner[axis]].ravel() for axis in range(3)])
    assert_allclose(gallery.maxwell((3, 4, 5)) @ field, -((np.pi / 16) ** 2) * (1 + 0.1j) * field)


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
        (lambda: gallery.maxwell((4, 4)), ValueError, "three sides"),
        (lambda: gallery.maxwell((4, 4, 4), loss=0), ValueError, "loss"),
        (lambda: gallery.diffusion([1, 1]), ValueError, "2D or 3D"),
        (lambda: gallery.diffusion([[1j]]), TypeError, "real"),
    ],
)
def test_bad_arguments_are_named(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.parametrize("shape", [(3, 2), (4, 2, 2)])
def test_quadratic_elasticity_gives_a_quadratic_motion_its_energy(shape):
    """No vertex of so thin a block is moved. With u = (x^2, xy), div u = 3x, and the strain has a shear of y / 2."""
    x, y, *rest = np.indices([2 * side - 1 for side in shape])[:, 1:] / 2
    u = np.stack([x**2, x * y, *(0 * z for z in rest)], axis=-1).ravel()
    shear, lame, length = 0.4, 0.4, shape[0] - 1
    energy = (9 * lame + 10 * shear) * length**3 / 3 + shear * length / 3
    assert_allclose(u @ gallery.quadratic_elasticity(shape, nu=0.25) @ u, energy)
