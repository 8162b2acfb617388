"""A controller's whole state, as its difference from a controller that has just been built.

The parts need not know about this, so none can forget a field. Whatever they copy from the config
is no difference, and a replay under another config keeps that config's values.
"""

import hashlib
from collections import deque
from collections.abc import Callable
from enum import Enum
from typing import Any

import numpy as np

from service.balancing.strategy import Strategy
from service.control.controller import Controller
from service.records.values import SCALARS, Node, Packer, UnfitError, Unpacker, attributes

NOT_STATE = ("listeners", "other_symptoms", "recorder")


class Baseline:
    """Every object of a new controller, by its path, with what it held then."""

    def __init__(self, controller: Controller) -> None:
        self._controller = controller
        self._things: dict[str, Any] = {}
        self._paths: dict[int, str] = {}
        self._held: dict[str, Any] = {}  # of those that can change
        self._note(controller.config, "config", changes=False)
        self._note(controller, "controller", changes=True)
        forms = sorted((path, _form(self._things[path])) for path in self._held)
        self._form = hashlib.sha256(repr(forms).encode()).hexdigest()[:16]

    def keyframe(self, known: Callable[[object], Node]) -> tuple[Node, bytearray]:
        """`known` gives a node for the recorder's own objects, and None for any other."""
        packer = Packer(
            lambda thing: (
                ["at", self._paths[id(thing)]] if id(thing) in self._paths else known(thing)
            )
        )
        changes: dict[str, Node] = {}
        for path, held in self._held.items():
            thing = self._things[path]
            if isinstance(held, bytes):
                if thing.tobytes() != held:
                    changes[path] = packer.contents(thing.copy())
            elif isinstance(thing, dict | list | set | deque):
                if list(map(id, _members(thing))) != list(map(id, held)):
                    changes[path] = packer.contents(thing)
            elif changed := _changed(thing, held):
                changes[path] = {name: packer.pack(value) for name, value in changed.items()}
        return {"form": self._form, "changes": changes}, packer.blob

    def restore(
        self,
        keyframe: Node,
        blob: bytes,
        known: dict[str, Callable[..., Any]],
        strategy: Callable[[type[Strategy]], Strategy],
    ) -> None:
        """Raises UnfitError, and the controller is then of no use."""
        unpacker = Unpacker(
            blob,
            known | {"at": self._things.__getitem__},
            lambda kind: strategy(kind) if issubclass(kind, Strategy) else None,
        )
        try:
            if keyframe["form"] != self._form:
                raise UnfitError("the controller is made of other parts now")
            for path, change in keyframe["changes"].items():
                if path not in self._held:
                    raise UnfitError(f"{path} is not state")
                _refill(self._things[path], change, unpacker)
        except (LookupError, TypeError, ValueError, AttributeError, RecursionError) as error:
            raise UnfitError(repr(error)) from None

    def _note(self, thing: Any, path: str, changes: bool) -> None:
        if type(thing) in SCALARS or isinstance(thing, Enum | bytes | range | np.generic):
            return
        if id(thing) in self._paths:
            return
        if not isinstance(thing, tuple | frozenset):
            self._things[path], self._paths[id(thing)] = thing, path
        parts: dict[Any, Any] = {}
        held: Any = None
        if isinstance(thing, np.ndarray):
            held = thing.tobytes() if changes else None
        elif isinstance(thing, dict | list | set | deque | tuple):
            parts = thing if isinstance(thing, dict) else dict(enumerate(thing))
            held = None if isinstance(thing, tuple) else _members(thing)
        elif thing is self._controller or _is_part(thing):
            held = parts = _state(thing)
        if changes and held is not None:
            self._held[path] = held
        for name, part in parts.items():
            self._note(part, f"{path}.{name}", changes)


def _is_part(thing: object) -> bool:
    module = type(thing).__module__
    return module.startswith(("service.", "drivers.")) and not module.startswith(f"{__package__}.")


def _state(thing: object) -> dict[str, Any]:
    outside = NOT_STATE if isinstance(thing, Controller) else ()
    return {name: value for name, value in attributes(thing).items() if name not in outside}


def _members(container: Any) -> list[object]:
    return [*container, *(container.values() if isinstance(container, dict) else ())]


def _form(thing: Any) -> object:
    if isinstance(thing, np.ndarray):
        return thing.dtype.str, thing.shape
    return sorted(_state(thing))


def _changed(thing: object, held: dict[str, Any]) -> dict[str, Any]:
    return {
        name: value
        for name, value in _state(thing).items()
        if name not in held or value is not held[name]
    }


def _refill(thing: Any, change: Node, unpacker: Unpacker) -> None:
    """In place, as other parts may share the object."""
    if isinstance(change, dict):
        unpacker.fill(thing, change)
    elif isinstance(thing, np.ndarray):
        if thing.flags.writeable:
            thing[...] = unpacker.contents(change)
    else:
        contents = unpacker.contents(change)
        thing.clear()
        (thing.update if isinstance(thing, dict | set) else thing.extend)(contents)
