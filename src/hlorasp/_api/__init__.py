"""The public functions and classes, each a short path through the stages."""
