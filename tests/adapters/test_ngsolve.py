"""`inverse="hlorasp"` beside NGSolve's own sparse solvers."""

import ngsolve as ng
import numpy as np
import pytest
from ngsolve import InnerProduct, curl, div, ds, dx, grad
from small_systems import assert_close, random

import hlorasp.ngsolve


@pytest.fixture(autouse=True)
def registered():
    hlorasp.ngsolve.register()


@pytest.fixture(scope="module")
def mesh():
    return ng.Mesh(ng.unit_cube.GenerateMesh(maxh=0.3))


def heat(mesh, **flags):
    space = ng.H1(mesh, order=3, dirichlet="left")
    u, v = space.TnT()
    return ng.BilinearForm((1 + 100 * ng.x) * grad(u) * grad(v) * dx, **flags)


def elasticity(mesh, **flags):
    u, v = ng.VectorH1(mesh, order=2, dirichlet="left").TnT()
    return ng.BilinearForm((InnerProduct(ng.Sym(grad(u)), ng.Sym(grad(v))) + div(u) * div(v)) * dx, **flags)


def elasticity_in_blocks(mesh, **flags):
    u, v = ng.H1(mesh, order=2, dim=3, dirichlet="left").TnT()
    return ng.BilinearForm(InnerProduct(ng.Sym(grad(u)), ng.Sym(grad(v))) * dx, **flags)


def stokes(mesh, **flags):
    (u, p), (v, q) = (ng.VectorH1(mesh, order=2, dirichlet="left|top|bottom") * ng.H1(mesh)).TnT()
    return ng.BilinearForm((InnerProduct(grad(u), grad(v)) - div(u) * q - div(v) * p) * dx, **flags)


def maxwell(mesh, **flags):
    u, v = ng.HCurl(mesh, order=1, complex=True, dirichlet="left").TnT()
    return ng.BilinearForm((curl(u) * curl(v) - 4 * u * v) * dx + 2j * u.Trace() * v.Trace() * ds, **flags)


def convected_wave(mesh):
    u, v = ng.H1(mesh, order=2, complex=True).TnT()
    return ng.BilinearForm((grad(u) * grad(v) + 3 * grad(u)[0] * v - 4 * u * v) * dx + 2j * u * v * ds)


def load_for(a):
    load = a.mat.CreateColVector()
    load.FV().NumPy()[:] = random("D" if a.space.is_complex else "d", load.FV().NumPy().size)
    return load


def applied(operator, load):
    result = load.CreateVector()
    result.data = operator * load
    return result.FV().NumPy().copy()


def inverse_of(a, name):
    return a.mat.Inverse(a.space.FreeDofs(), inverse=name)


@pytest.mark.parametrize("form", [heat, elasticity, elasticity_in_blocks, stokes, maxwell])
@pytest.mark.parametrize("one_triangle", [False, True])
def test_beside_the_solver_of_ngsolve(mesh, form, one_triangle, factorizations):
    a, whole = form(mesh, symmetric=one_triangle, symmetric_storage=one_triangle).Assemble(), form(mesh).Assemble()
    assert (a.mat.nze < whole.mat.nze) == one_triangle
    load = load_for(a)
    assert_close(applied(inverse_of(a, "hlorasp"), load), applied(inverse_of(whole, "umfpack"), load), 1e-7)
    assert len(factorizations) == 1


def test_transposes_without_free_dofs(mesh, factorizations):
    a = convected_wave(mesh).Assemble()
    inverse, load, dense = a.mat.Inverse(inverse="hlorasp"), load_for(a), a.mat.ToDense().NumPy()
    for operator, matrix in (inverse, dense), (inverse.T, dense.T), (inverse.H, dense.conj().T):
        assert_close(applied(operator, load), np.linalg.solve(matrix, load.FV().NumPy()))
    assert len(factorizations) == 1


@pytest.mark.parametrize("one_triangle", [False, True])
def test_update_fills_entries_that_were_zero(mesh, one_triangle, factorizations):
    (u, p), (v, q) = (ng.H1(mesh, dirichlet="left") * ng.H1(mesh, dirichlet="top")).TnT()
    coupling = ng.Parameter(0)
    form = (grad(u) * grad(v) + grad(p) * grad(q) + coupling * (u * q + p * v)) * dx
    a = ng.BilinearForm(form, symmetric=one_triangle, symmetric_storage=one_triangle).Assemble()
    inverse, load = inverse_of(a, "hlorasp"), load_for(a)
    coupling.Set(1)
    a.Assemble()
    inverse.Update()
    assert_close(applied(inverse, load), applied(inverse_of(a, "sparsecholesky"), load))
    assert len(factorizations) == 1


def test_newton(mesh, orderings):
    space = ng.H1(mesh, order=2, dirichlet=".*")
    u, v = space.TnT()
    a = ng.BilinearForm(((1 + u**2) * grad(u) * grad(v) - 20 * v) * dx)
    ours, theirs = ng.GridFunction(space), ng.GridFunction(space)
    for solution, name in (ours, "hlorasp"), (theirs, "umfpack"):
        assert ng.solvers.Newton(a, solution, inverse=name, printing=False)[0] == 0
    assert_close(ours.vec.FV().NumPy(), theirs.vec.FV().NumPy())
    assert len(orderings) == 1


def test_a_new_inverse_after_each_assembly_orders_once(mesh, orderings, factorizations):
    u, v = ng.H1(mesh, order=2, dirichlet="left").TnT()
    step = ng.Parameter(1)
    a = ng.BilinearForm((u * v + step * grad(u) * grad(v)) * dx)
    for length in (1, 0.1, 0.01):
        step.Set(length)
        load = load_for(a.Assemble())
        assert_close(applied(inverse_of(a, "hlorasp"), load), applied(inverse_of(a, "sparsecholesky"), load))
    assert (len(orderings), len(factorizations)) == (1, 3)


@pytest.mark.parametrize("kind", ["direct", "bddc"])
def test_inside_a_preconditioner_with_threads(mesh, kind, factorizations):
    results = []
    for name in ("hlorasp", "sparsecholesky"):
        with ng.TaskManager():
            a = heat(mesh)
            preconditioner = ng.Preconditioner(a, kind, inverse=name)
            a.Assemble()
            results.append(applied(preconditioner.mat, load_for(a)))
    assert_close(*results, 1e-7)
    assert len(factorizations) == 1


def test_options_hold_until_the_next_call(mesh, factorizations):
    a, inverses = heat(mesh).Assemble(), []
    for eps in (0.25, 0):
        hlorasp.ngsolve.register(eps=eps)
        inverses.append(inverse_of(a, "hlorasp"))
    assert [made().stats.eps for made in factorizations] == [0.25, 0]
    inverses.clear()
    assert [made() for made in factorizations] == [None, None]
    with pytest.raises(TypeError, match="unknown option 'epsilon'"):
        hlorasp.ngsolve.register(epsilon=0.1)


def test_no_free_dofs(mesh):
    a = heat(mesh).Assemble()
    none = ng.BitArray(a.space.ndof)
    none.Clear()
    assert not applied(a.mat.Inverse(none, inverse="hlorasp"), load_for(a)).any()


def test_a_forgotten_boundary_condition(mesh):
    u, v = ng.H1(mesh).TnT()
    a = ng.BilinearForm(grad(u) * grad(v) * dx).Assemble()
    with pytest.raises(hlorasp.SingularMatrixError):
        applied(inverse_of(a, "hlorasp"), load_for(a))
