"""YAML and tables, read with their positions and checked."""
