"""Model problems on regular 2D and 3D grids.

Grid points are numbered in C order (last axis fastest), and the finite difference matrices are not divided by the
squared spacing. `poisson`, `vc_poisson` and `helmholtz` are the three problems of "A distributed-memory hierarchical
solver for general sparse linear systems".
"""

from ._elasticity import elasticity, rigid_body_modes
from ._quadratic import quadratic_elasticity
from ._scalar import anisotropic, convection, diffusion, helmholtz, poisson, vc_poisson
from ._staggered import maxwell, stokes

__all__ = [
    "anisotropic",
    "convection",
    "diffusion",
    "elasticity",
    "helmholtz",
    "maxwell",
    "poisson",
    "quadratic_elasticity",
    "rigid_body_modes",
    "stokes",
    "vc_poisson",
]
