"""The first stage: what the caller passes is checked, and becomes a system."""
