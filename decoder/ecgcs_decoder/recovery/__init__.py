"""Measurements to ECG: the matrices, the denoiser and the solvers. No packet gets here."""
