"""The trade-off study: many settings over many recordings, as a table and a report."""
