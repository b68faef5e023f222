"""From a matrix to a plan: symmetry, scaling, clusters and their order. No block is computed here."""
