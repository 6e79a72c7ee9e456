"""What a run returns: summaries, diagnostics and files."""
