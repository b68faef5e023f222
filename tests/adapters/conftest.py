"""These tests need the packages of requirements.txt, and fail without them. `make test-adapters` runs them."""

import weakref

import pytest

from hlorasp._adapters import analyses, inverse, triplets
from hlorasp._plan import planner


@pytest.fixture(autouse=True)
def orderings(monkeypatch):
    """A list that grows whenever a pattern is ordered, in adapters that know no pattern from earlier tests."""
    calls, order = [], planner.analyse
    analyses._analysis_for.cache_clear()
    monkeypatch.setattr(planner, "analyse", lambda *arguments, **more: calls.append(1) or order(*arguments, **more))
    return calls


@pytest.fixture
def factorizations(monkeypatch):
    """Weak references to the factorizations that the adapters make, other than by `refactor`."""
    made = []

    def factorize(A, **options):
        factorization = analyses.factorize(A, **options)
        made.append(weakref.ref(factorization))
        return factorization

    monkeypatch.setattr(inverse, "factorize", factorize)
    monkeypatch.setattr(triplets, "_in_use", weakref.WeakValueDictionary())  # without those of earlier tests
    return made
