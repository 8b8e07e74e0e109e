"""Reads ECG from text: CSV files, logs and devices' exports."""
