"""Skips for what Windows lacks. Those for MPI's launcher are in launching.py."""

import sys

import pytest

# By a word in the test's name.
WINDOWS_LACKS = {"_fork": "fork", "private_file": "file modes", "foreign_launcher": "a wheel of mpich"}


def pytest_collection_modifyitems(items):
    for item in items if sys.platform == "win32" else ():
        for word, feature in WINDOWS_LACKS.items():
            if word in item.name:
                item.add_marker(pytest.mark.skip(reason=f"Windows lacks {feature}"))
