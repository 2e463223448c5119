"""Findings about the data, each with its reason: order, seasons, units, warps and bounds."""
