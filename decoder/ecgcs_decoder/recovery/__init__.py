"""Measurements to ECG. The PnP-PGD loops are in `pnp`, and `methods` chooses among all solvers."""
