"""Raised and tilted antennas, and all six components. The manual derives them under Antennas."""
