"""The model near an equilibrium: its characteristic roots."""
