"""Analyses that support a decision: the design point, the elasticities of pf, and the value of information."""
