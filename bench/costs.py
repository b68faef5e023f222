"""Fit the planner's prices to this machine, and print them beside those in use.

    python -m bench costs [FOLDER [NAME ...]]

Each stage is timed on one thread, on grids and on the systems of FOLDER. The cost model is linear in its prices, so
those of each stage come from a fit of least relative squares that keeps them positive.
"""

from __future__ import annotations

import argparse
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import asdict, replace
from functools import partial
from unittest.mock import patch

import numpy as np
from scipy.optimize import nnls

from hlorasp._analysis.scaled import scale_system
from hlorasp._base.options import Options
from hlorasp._base.progress import Progress
from hlorasp._check.system import read_system
from hlorasp._factor.choice import Choice
from hlorasp._iterate.system import checked_problem, iterate
from hlorasp._parallel.resources import resources
from hlorasp._parallel.team import Team
from hlorasp._parallel.threads import Pool
from hlorasp._plan.attempts import Attempts
from hlorasp._plan.costs import Costs, Forecast
from hlorasp._plan.parameters import PRICES

from .harness.problems import Problem, add_problems
from .harness.report import Table
from .harness.stored import add_folder, stored_systems
from .harness.system import System
from .harness.timing import seconds_of

TINY = {"problem": [Problem("poisson", 12), Problem("elasticity", 6)]}

STAGES = {
    "scaling": ("scaled_link", "start"),
    "ordering": ("ordered_link", "ordered_node"),
    "exact factor": ("flop", "entry", "front"),
    "compressed factor": ("compressing",),
    "paper's scheme": ("lorasp_link", "lorasp_start"),
    "vertex level": ("vertex_link",),
    "iteration": ("swept_byte", "iterated_link", "iterated_row", "iteration"),
    "iteration on a block": ("swept_entry",),
}
COLUMNS = 16

Sample = tuple[str, float, Callable[[], float]]  # A stage, its measured seconds, and the model's at today's PRICES.


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_folder(parser)
    grids = "poisson:20", "vc_poisson:48", "poisson:500^2", "elasticity:20", "helmholtz:40", "convection:40"
    add_problems(parser, *grids)


def samples_of(given: System, pool: Pool) -> Iterator[Sample]:
    system, options = read_system(given.matrix, Team(), pool), Options(threads=1, expected_solves=1)
    attempts = Attempts(system, options, pool, Progress(), None)
    planner = attempts.planner
    costs, first = planner.costs, planner.best(eliminating=False)
    yield "scaling", seconds_of(scale_system, system, options, pool), costs.scaling
    planner.symbolic = replace(planner.symbolic, dissection=None)
    seconds = seconds_of(lambda: planner.dissection)
    dissection = planner.dissection
    yield (
        "ordering",
        seconds,
        partial(costs.ordering_of, dissection),
    )
    choices = [Choice("dissection", 0.0, single, single) for single in (False, True)]
    choices += [Choice("dissection", 0.05, True, True)] * dissection.can_compress
    for choice in choices + [first] * (first.algorithm in ("lorasp", "pmultigrid")):
        seconds = seconds_of(attempts.begin, choice)
        factored = attempts.factored
        del attempts.factored
        if factored.choice != choice:
            continue
        if choice.algorithm == "dissection":
            model = partial(lambda one: costs.dissection(dissection, one).seconds, choice)
            yield "compressed factor" if choice.eps else "exact factor", seconds, model
        elif choice.algorithm == "lorasp":
            yield "paper's scheme", seconds, lambda: costs.lorasp().seconds
        else:
            level, own = planner.vertex_level, factored.stats.levels[0].seconds
            yield (
                "vertex level",
                own,
                partial(lambda one: costs.vertex_level(one, 0, Forecast(0, 0, 0, 0, 0)).seconds, level),
            )
        for stage, columns in (("iteration", 1), ("iteration on a block", COLUMNS)):
            b = np.random.default_rng(0).random((given.size, columns)).astype(given.matrix.dtype)
            problem, start = checked_problem(system, b, "N", given.rtol, None, 20), time.perf_counter()
            steps = max(iterate(factored, problem, "auto", pool, Progress()).iterations, 1)
            model = partial(Costs(factored, columns, True).iteration, Forecast.of(factored.stats))
            yield stage, (time.perf_counter() - start) / steps, model


def fit(names: tuple[str, ...], samples: list[Sample]) -> float:
    """Set these prices. Returns the typical factor by which the model then errs."""
    seconds, today = np.array([sample[1] for sample in samples]), asdict(PRICES)

    def modelled(**prices: float) -> np.ndarray:
        with patch.multiple(PRICES, **prices):
            return np.array([sample[2]() for sample in samples]) / seconds

    zeros = dict.fromkeys(names, 0.0)
    rest = modelled(**zeros)
    shares = np.column_stack([modelled(**{**zeros, name: today[name]}) - rest for name in names])
    for name, factor in zip(names, nnls(shares, 1 - rest)[0], strict=True):
        setattr(PRICES, name, float(factor * today[name]))
    errors = np.log(np.maximum(modelled(**asdict(PRICES)), 1e-9))
    return float(np.exp(np.sqrt(np.mean(errors**2))))


def systems_of(arguments: argparse.Namespace) -> Iterator[System]:
    yield from (problem.build() for problem in arguments.problem)
    if arguments.folder is not None:
        yield from (system for _, system in stored_systems(arguments.folder, arguments.names))


def run(arguments: argparse.Namespace) -> None:
    by_stage, in_use = defaultdict(list), asdict(PRICES)
    with resources(Team(), Options(threads=1)) as (pool, _):
        for system in systems_of(arguments):
            for sample in samples_of(system, pool):
                by_stage[sample[0]].append(sample)
    figures = ("In use", 8, ".2g"), ("Fitted", 8, ".2g"), ("Samples", 0, "d"), ("Typical error", 0, ".2f")
    table = Table(("Stage", 20, "s"), ("Price", 14, "s"), *figures)
    with patch.multiple(PRICES, **in_use):
        for stage, names in STAGES.items():
            error = fit(names, by_stage[stage]) if by_stage[stage] else None
            for name in names:
                table.row(stage, name, in_use[name], error and getattr(PRICES, name), len(by_stage[stage]), error)
