"""Starts the tests in tests/mpi on several rank counts. Skipping any of them is a failure."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from launching import mpiexec

# Ranks that outnumber the cores are slow, so the larger counts run only what takes a deep tree of ranks.
ON_EIGHT = [
    "test_mpi_solve.py::test_one_exact_sweep_solves_the_system",
    "test_mpi_dissection.py::test_compression_is_as_good_as_on_one_rank",
    "test_mpi_dissection.py::test_groups_of_unequal_size",
    "test_mpi_dissection.py::test_a_group_climbs_while_another_is_still_in_its_interior",
    "test_mpi_pmultigrid.py::test_iterations_stay_close_to_serial[solid-shares0]",
]
ON_FOUR = [
    *ON_EIGHT,
    "test_mpi_solve.py::test_iterations_stay_close_to_serial",
    "test_mpi_solve.py::test_near_nullspace_is_kept_exactly",
    "test_mpi_solve.py::test_more_ranks_than_rows",
    "test_mpi_dissection.py::test_pivots_wait_from_panel_to_panel",
    "test_mpi_dissection.py::test_refactor_save_and_load",
    "test_mpi_dissection.py::test_a_owner_that_loses_its_pivots_sends_all_to_double_precision",
    "test_mpi_coarse_levels.py::test_all_ranks_share_the_dense_level",
    "test_mpi_schedules.py::test_classes_and_colours_are_valid",
    "test_mpi_matching.py",
    "test_mpi_partition.py",
]


@pytest.mark.parametrize("ranks", [1, 2, 3, 4, 8])
def test_distributed_suite(ranks, tmp_path):
    tests = [
        sys.executable,
        "-m",
        "pytest",
        "--with-mpi",
        "-q",
        "-p",
        "no:cacheprovider",
        *(str(Path(__file__).with_name("mpi") / name) for name in {4: ON_FOUR, 8: ON_EIGHT}.get(ranks, [""])),
    ]
    scratch = {**os.environ, "TMPDIR": str(tmp_path)}  # or the ranks race to clear older pytest folders
    run = subprocess.run([*mpiexec(ranks, seconds=500), *tests], env=scratch, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr
    assert len(re.findall(r"\d+ passed", run.stdout)) == ranks
    assert not re.search(r"\d+ (skipped|deselected)", run.stdout)
