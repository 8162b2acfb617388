"""Tries one equalizer board on the rules of the CAN protocol, as far as the bus shows them."""

from service.daemon.conform.rules import RULES, UNSEEN
from service.daemon.conform.trial import Finding, Verdict, conform

__all__ = ["RULES", "UNSEEN", "Finding", "Verdict", "conform"]
