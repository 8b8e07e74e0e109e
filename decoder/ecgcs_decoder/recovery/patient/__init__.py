"""The method `patient`: the default's result, refined by the patient's own beats."""

from .solver import PatientSolver, denoise, has_room_to_gain, stretch_windows

__all__ = ["PatientSolver", "denoise", "has_room_to_gain", "stretch_windows"]
