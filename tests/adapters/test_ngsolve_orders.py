"""The vertex level on NGSolve's hierarchical and nodal elements, with x checked field by field."""

import netgen.occ as occ
import ngsolve as ng
import numpy as np
import pytest
import scipy.sparse as sp
from ngsolve import InnerProduct, Sym, div, dx, grad
from ngsolve.meshes import MakeStructured3DMesh
from scipy.sparse.linalg import splu

import hlorasp


def cube(h=0.25):
    return ng.Mesh(ng.unit_cube.GenerateMesh(maxh=h))


def curved():
    pipe = occ.Cylinder((0, 0, 0), occ.Z, 0.5, 1) - occ.Cylinder((0, 0, -1), occ.Z, 0.25, 3)
    pipe.faces.Min(occ.Z).name = "left"
    return ng.Mesh(occ.OCCGeometry(pipe).GenerateMesh(maxh=0.25)).Curve(2)


def triangles_and_quadrilaterals():
    spread = occ.Rectangle(2, 1).Face() - occ.Circle((1, 0.5), 0.2).Face()
    spread.edges.Min(occ.X).name = "left"
    return ng.Mesh(occ.OCCGeometry(spread, dim=2).GenerateMesh(maxh=0.08, quad_dominated=True))


MESHES = {
    "tetrahedra": cube,
    "curved": curved,
    "bricks": lambda: MakeStructured3DMesh(hexes=True, nx=5),
    "prisms": lambda: MakeStructured3DMesh(hexes=False, prism=True, nx=5),
    "mixed": triangles_and_quadrilaterals,
}


def strain_energy(u, v):
    return InnerProduct(Sym(grad(u)), Sym(grad(v))) + 0.75 * div(u) * div(v)


def assemble(space, form, load, fields=None):
    matrix, vector = ng.BilinearForm(form).Assemble().mat, ng.LinearForm(load).Assemble().vec
    values, columns, starts = (np.array(part) for part in matrix.CSR())
    free = np.array(space.FreeDofs(), bool)
    A = sp.csr_array((values, columns.astype(np.int32), starts.astype(np.int32)))[free][:, free]
    field = np.repeat(np.arange(len(fields or [space])), [part.ndof for part in fields or [space]])
    return A, np.array(vector)[free], field[free]


def heat(mesh, **basis):
    u, v = (space := ng.H1(mesh, dirichlet="left", **basis)).TnT()
    return assemble(space, (1 + 100 * ng.x**2) * grad(u) * grad(v) * dx, v * dx)


def solid(mesh, **basis):
    u, v = (space := ng.VectorH1(mesh, dirichlet="left", **basis)).TnT()
    return assemble(space, 2e11 * strain_energy(u, v) * dx, -8e4 * v[1] * dx, space.components)


def check(A, b, field, most, coarse):
    f = hlorasp.factorize(A, algorithm="pmultigrid", threads=1)
    result, lu = f.iterate(b, rtol=1e-8), splu(sp.csc_array(A), "MMD_AT_PLUS_A", 0.01)
    assert (f.stats.algorithm, result.converged) == ("pmultigrid", True)
    assert result.iterations <= most
    assert f.stats.levels[1].unknowns <= coarse * len(b)
    x, expected = f.solve(b), (first := lu.solve(b)) + lu.solve(b - A @ first)
    for part in np.unique(field):
        assert abs(x - expected)[field == part].max() <= 1e-6 * abs(expected[field == part]).max()


@pytest.mark.parametrize("name", MESHES)
@pytest.mark.parametrize(("problem", "order", "most"), [(heat, 2, 38), (heat, 3, 60), (solid, 2, 45)])
def test_hierarchical_elements(problem, order, most, name):
    check(*problem(MESHES[name](), order=order), most, coarse=0.55 if order == 2 else 0.8)


@pytest.mark.parametrize("name", ["tetrahedra", "curved"])
@pytest.mark.parametrize("problem", [heat, solid])
def test_nodal_elements(problem, name):
    check(*problem(MESHES[name](), order=2, nodalp2=True), most=18, coarse=0.3)


def test_quartic_elements():
    check(*heat(cube(0.35), order=4), most=70, coarse=0.3)


def test_iterations_do_not_grow_with_the_mesh():
    systems = (heat(cube(h), order=2) for h in (0.4, 0.25, 0.16, 0.1))
    counts = [hlorasp.factorize(A, algorithm="pmultigrid").iterate(b, rtol=1e-8).iterations for A, b, _ in systems]
    assert max(counts) <= min(counts) + 4


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("name", ["stokes", "biot"])
def test_saddle_points(name, sign):
    mesh = cube()
    space = ng.VectorH1(mesh, order=2, dirichlet="left|top") * ng.H1(
        mesh, order=1, dirichlet="right" * (name == "biot")
    )
    (u, p), (v, q) = space.TnT()
    if name == "stokes":
        form = InnerProduct(grad(u), grad(v)) - div(v) * p - sign * div(u) * q
    else:
        form = 1e9 * strain_energy(u, v) - div(v) * p - sign * (div(u) * q + 1e-10 * p * q + 1e-12 * grad(p) * grad(q))
    check(*assemble(space, form * dx, 1e5 * ng.x * v[2] * dx, space.components), most=45, coarse=0.35)


def test_acoustics():
    u, v = (space := ng.H1(cube(0.15), order=2, complex=True)).TnT()
    form = (grad(u) * grad(v) - 64 * u * v) * dx - 8j * u * v * ng.ds
    check(*assemble(space, form, v * ng.ds("top")), most=30, coarse=0.25)
