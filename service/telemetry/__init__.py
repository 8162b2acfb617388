"""Telling the world. Nothing here can hold up control."""
