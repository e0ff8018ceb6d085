"""Simulation and exact studies, survey planning, and the paper's tables."""
