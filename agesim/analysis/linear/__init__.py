"""The model near an equilibrium: the growth rate and the characteristic roots."""
