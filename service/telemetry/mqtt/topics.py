"""Topic names."""

from typing import Literal

ROOT = "cellbalance"

Leaf = Literal["availability", "state", "event", "command", "reply"]
Availability = Literal["online", "offline"]


def topic(pack: str, leaf: Leaf) -> str:
    return f"{ROOT}/{pack}/{leaf}"
