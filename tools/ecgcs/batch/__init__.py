"""What the study and the reproduction share: resumable tasks, and a page for their results."""
