"""The Gaussian mixtures that describe ECG: their files, and how they are fitted."""
