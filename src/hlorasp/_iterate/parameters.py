"""The constants of the iteration and of its acceptance. docs/method.md gives the reasons."""

ROUNDOFF = 2.0**-53

# Acceptance
BACKWARD_SLACK = 10  # on rtol, for the worst row by its own yardstick
BY_CONTRAST = 1.3  # a sealed region shows once the backward error is below 1 / contrast to this power
STABLE = 64 * ROUNDOFF  # the backward error of a direct solver
NEARLY_STABLE = 16 * STABLE  # one that is not worth another method
TINY_ROW = 1e-8  # of the largest |A| |x| + |b|: what is added to that of each row
ROUNDING = 8  # a residual of so many rounding units of |A| |x| + |b| is noise
WITHIN_REACH = 0.1  # and one of fewer than this is not to be had

# Cycles
DEEPEST_CYCLE = 1e-15  # no cycle is asked to reduce its residual further
OVERSHOOT = 1e-3  # of its goal: a column that has come so far no longer keeps step with the others
DRIFT = 10  # of the true residual over a method's estimate, beyond which the method begins anew
DETOURS = 4  # cycles in a row that may leave a small residual and a large backward error no better
PLATEAU = 100  # steps without a new best residual that end a cycle
PLAIN_LEAD = 1e4  # the most by which the caller's units may raise a row's weight in GMRES
FIRST_VERDICT = 20  # steps before the rate of convergence means anything

# Ill-conditioned or singular
PLAINLY_ROUNDING = 1e-12  # a scaled residual that is no sign of an inconsistent system
UNDETERMINED = 0.25  # an estimated error that leaves no digit of x
MEANINGLESS = 1e-2  # if storing x leaves this residual, the matrix is singular in that precision
SAFETY = 3  # on the correction for the residual, which holds one sample of the noise
CORRECTION_RTOL = 1e-10, 1e-4  # for that correction, by how far the residual is above rounding
