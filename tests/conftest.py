"""What the tests allow for on other platforms. The skips for MPI's launcher are in launching.py."""

import platform
import sys

import pytest

# By a word in the test's name.
WINDOWS_LACKS = {"_fork": "fork", "private_file": "file modes", "foreign_launcher": "a wheel of mpich"}


def pytest_configure(config):
    if platform.machine() in ("aarch64", "arm64"):  # NumPy warns there of complex determinants that are right
        config.addinivalue_line("filterwarnings", "ignore:.* encountered in (slog)?det:RuntimeWarning")


def pytest_collection_modifyitems(items):
    for item in items if sys.platform == "win32" else ():
        for word, feature in WINDOWS_LACKS.items():
            if word in item.name:
                item.add_marker(pytest.mark.skip(reason=f"Windows lacks {feature}"))
