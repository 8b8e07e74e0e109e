"""What a way of sending costs: one simulation, or a study of many."""
