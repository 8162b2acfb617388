"""Limits, faults, and the one gate that every command passes."""
