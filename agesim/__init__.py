"""Epidemic models in which time since infection, latency or vaccination matters."""
