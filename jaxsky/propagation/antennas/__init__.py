"""Raised and tilted antennas, and all six components. The manual's page on antennas derives them."""
