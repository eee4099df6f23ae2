"""Text to tree to tape, with derivatives and switch points."""
