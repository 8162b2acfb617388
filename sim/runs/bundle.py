"""A scenario packed with the files that it names, so that any machine can run it."""

import contextlib
import copy
import hashlib
import json
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

from service.files.cells import NAMED_CELLS
from service.files.errors import InputError
from service.files.toml import validated
from sim.plant.scenario import Scenario

OUTLETS = {"mqtt", "web", "state", "recorder"}  # no run uses them, and they may hold passwords


@dataclass(frozen=True)
class Bundle:
    tables: dict[str, Any]
    files: dict[str, bytes]
    release: str

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        tables = scenario.model_dump(mode="json", exclude=OUTLETS, exclude_unset=True)
        places = [(tables["pack"], "cell"), (tables["plant"], "cell")]
        places += [(shape, "file") for shape in tables.get("load", ())]
        files: dict[str, bytes] = {}
        for table, key in places:
            if table.get(key) and table[key] not in NAMED_CELLS:
                path = Path(table[key])
                table[key] = name = f"{len(files)}-{path.name}"
                files[name] = path.read_bytes()
        return cls(tables, files, version("cellbalance"))

    @property
    def digest(self) -> str:
        text = json.dumps([self.release, self.tables], sort_keys=True)
        return hashlib.sha256(b"".join([text.encode(), *self.files.values()])).hexdigest()

    @contextlib.contextmanager
    def opened(self) -> Iterator[Scenario]:
        if (here := version("cellbalance")) != self.release:
            raise InputError(f"a worker has cellbalance {here}; install {self.release} on it")
        with tempfile.TemporaryDirectory(prefix="cellbalance-") as folder:
            for name, data in self.files.items():
                Path(folder, name).write_bytes(data)
            yield validated(Scenario, copy.deepcopy(self.tables), Path(folder, "scenario"))
