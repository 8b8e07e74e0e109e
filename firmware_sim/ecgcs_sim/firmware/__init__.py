"""The C encoder: its sources for one configuration, and its cost on an emulated Cortex-M4."""
