"""Measures a decoded ECG against its original."""
