"""Packs on a broker, as seen from a terminal."""
