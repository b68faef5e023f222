"""The options of `factorize`, checked."""

import functools
import inspect
import math
import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from difflib import get_close_matches
from typing import Any, ParamSpec, TypedDict, TypeVar

from numpy.typing import ArrayLike

from .types import Algorithm, Comm, Kind, Partition, Precision, Schedule, Truncation

KINDS = ("spd", "hermitian", "symmetric", "general")  # the kernels go by the index

ALGORITHMS = ("lorasp", "dissection", "pmultigrid")

_OF_SOLVE = ("rtol", "x0", "maxiter", "trans", "comm")
# What other solvers call our arguments.
_ELSEWHERE = {
    "tol": "rtol", "atol": "rtol", "tolerance": "rtol", "max_iter": "maxiter", "maxit": "maxiter",
    "drop_tol": "eps", "epsilon": "eps", "assume_a": "kind", "B": "near_nullspace", "method": "algorithm",
    "n_jobs": "threads", "workers": "threads", "transposed": "trans", "verbose": "progress",
}  # fmt: skip

ProgressCallback = Callable[[str, float, float], object]

P = ParamSpec("P")
T = TypeVar("T")


class OptionKeywords(TypedDict, total=False):
    """What `solve` passes on to the factorization, for editors and type checkers."""

    algorithm: Algorithm
    eps: float | None
    rank: int | None
    truncation: Truncation
    kind: Kind
    cluster_size: int | None
    partition: Partition
    near_nullspace: ArrayLike | None
    precision: Precision
    threads: int | None
    memory_limit: int | None
    progress: bool | ProgressCallback | None
    comm: Comm | None
    schedule: Schedule
    expected_solves: int | None


@dataclass(frozen=True, eq=False)
class Options:
    eps: float | None = None
    rank: int | None = None
    truncation: str = "scaled"
    kind: str = "auto"
    cluster_size: int | None = None
    partition: Any = "auto"
    near_nullspace: Any = None
    precision: str = "auto"
    threads: int | None = None
    memory_limit: int | None = None
    progress: bool | ProgressCallback | None = None
    schedule: str = "async"
    algorithm: str = "auto"
    expected_solves: int | None = None

    def __post_init__(self) -> None:
        for name in ("eps", "memory_limit"):
            if getattr(self, name) is not None:
                number = check_number(name, getattr(self, name))
                object.__setattr__(self, name, number if name == "eps" else int(number))
        for name, least in (("rank", 0), ("cluster_size", 1), ("threads", 1), ("expected_solves", 1)):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, check_integer(name, getattr(self, name), least))
        check_choice("truncation", self.truncation, ("scaled", "relative"))
        check_choice("kind", self.kind, ("auto", *KINDS))
        check_choice("precision", self.precision, ("auto", "single", "double"))
        check_choice("schedule", self.schedule, ("async", "bulk"))
        if isinstance(self.partition, str):
            check_choice("partition", self.partition, ("auto", "matching", "metis"))
        if not (self.progress is None or isinstance(self.progress, bool) or callable(self.progress)):
            raise TypeError(f"progress must be True, False or a function, not {self.progress!r}")
        if check_choice("algorithm", self.algorithm, ("auto", *ALGORITHMS)) not in ("auto", "lorasp") and self.of_paper:
            stray = self.of_paper[0]
            raise ValueError(f"{stray} describes algorithm='lorasp', and does not apply to {self.algorithm!r}")

    @property
    def of_paper(self) -> list[str]:
        """Those that were given and belong to the paper's scheme."""
        given = {
            "truncation='relative'": self.truncation == "relative",
            "rank": self.rank is not None,
            "cluster_size": self.cluster_size is not None,
            "partition": not (isinstance(self.partition, str) and self.partition == "auto"),
        }
        return [name for name, present in given.items() if present]

    @classmethod
    def from_keywords(cls, keywords: dict[str, Any]) -> "Options":
        known = [field.name for field in fields(cls)]
        for name in keywords:
            if name not in known:
                meant = _ELSEWHERE.get(name) or next(iter(get_close_matches(name, [*known, *_OF_SOLVE], 1)), None)
                hint = f"did you mean {meant!r}?" if meant else f"the factorization takes {', '.join(known)} and comm"
                raise TypeError(f"unknown option {name!r}; {hint}")
        return cls(**keywords)

    def shared(self) -> dict[str, Any]:
        """What all ranks must agree on."""
        names = ("eps", "rank", "truncation", "kind", "cluster_size", "precision", "schedule", "algorithm")
        partition = self.partition if isinstance(self.partition, str) else "labels"
        return {**{name: getattr(self, name) for name in (*names, "expected_solves")}, "partition": partition}


def suggests_keywords(function: Callable[P, T]) -> Callable[P, T]:
    """A keyword that the function does not take gets an error that says which was probably meant."""
    known = [name for name in inspect.signature(function).parameters if name != "self"]

    @functools.wraps(function)
    def checked(*arguments: P.args, **keywords: P.kwargs) -> T:
        for name in keywords:
            if name not in known:
                raise TypeError(f"{function.__name__}() got an unexpected keyword {name!r}; {_hint(name, known)}")
        return function(*arguments, **keywords)

    return checked


def _hint(name: str, known: list[str]) -> str:
    meant = {**_ELSEWHERE, "seed": "rng", "random_state": "rng", "size": "k"}.get(name, name)
    if meant == "rtol" and "eps" in known:
        return "did you mean 'eps', the truncation tolerance? 'rtol' belongs to solve()"
    candidates = [meant, *["atol"] * (meant == "rtol"), *get_close_matches(name, known, 1)]
    if fitting := [candidate for candidate in candidates if candidate in known]:
        return f"did you mean {fitting[0]!r}?"
    if meant in Options.__dataclass_fields__ or meant == "comm":
        return f"{meant!r} belongs to factorize()"
    return f"{meant!r} belongs to solve()" if meant in _OF_SOLVE else f"it takes {', '.join(known)}"


def check_choice(name: str, value: Any, choices: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value


def check_number(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, not {value!r}")
    if not 0 <= float(value) < math.inf:
        raise ValueError(f"{name} must be finite and not negative, not {value}")
    return float(value)


def check_integer(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}")
    return int(value)
