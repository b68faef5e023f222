"""The one place that chooses between the algorithms, and that owns every retry."""
