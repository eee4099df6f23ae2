"""R0 with its pathways and elasticities, and the growth rate."""
