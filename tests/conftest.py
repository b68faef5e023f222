"""Skips for what a platform lacks."""

import os

import pytest


def pytest_collection_modifyitems(items):
    for item in items:
        if "fork" in item.name and not hasattr(os, "fork"):
            item.add_marker(pytest.mark.skip(reason="Windows cannot fork"))
