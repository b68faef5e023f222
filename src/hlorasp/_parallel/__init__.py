"""Ranks, their row layout and their messages. A serial run is a team of one, and never imports MPI."""
