"""The encoder for a sensor's board: its export, and its cost."""
