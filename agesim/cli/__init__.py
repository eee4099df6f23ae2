"""The commands: options in, a report out."""
