"""The page that shows ECG, and the data behind it."""
