"""The constants of the eigensolver. Those marked (s) are shares of the pencil's scale, the usual size of A over M."""

# The shift lies a little below sigma, where a free body or an exact hit leaves the matrix regular.
OFFSET, OFFSET_IF_INEXACT = 1e-13, 1e-9  # (s)
OFFSET_STEPS = 1, 1e3, 1e6  # on that, while pivots are null

# Lanczos's process
FEW, BLOCK, MANY = 4, 8, 100  # vectors in a block: FEW for so few eigenvalues, and twice BLOCK for more than MANY
SPARE_BLOCKS = 8  # in the basis, beside twice the eigenvalues that are wanted
MOST_STEPS = 500  # of one run, beside one for each eigenvalue
PATIENCE = 40  # steps after which a shift outside the spectrum is moved nearer
RESIDUAL = 1e-14, 1e-10  # with tol=0: between these, what rounding in A allows
NEXT_RESIDUAL = 1e-2  # of the first eigenvalue beyond those that are wanted
DOMINANT = 1e4  # converged eigenvalues of the inverse that are so much larger than the rest are set aside
RANGE = 1e6  # of those that one run can resolve
EXHAUSTED = 1e-14  # of a new vector, if it has no direction of its own
ASYMMETRY = 1e-10  # of the projected operator, beyond which the sweeps of an exact factor need refinement
SOLVE_RTOL = 1e-12  # with a factor that is not exact

# The verdict
PURE, WRONG = 1e-12, 1e-8  # backward errors of an eigenvector: beyond the first it gets better solves
TIE = 1e-10, 3e-14  # eigenvalues that no count tells apart: by their distance from sigma, and (s)
SINGLE_MARGIN = 1e-8  # (s) from the nearest eigenvalue, for a count in single precision to be worth a try
