"""A pytest plugin that takes one of the core's special mechanisms out, by the name in `MUTANT`.

`table.toml` has each mechanism, the edit that removes it, and the quick test that must then fail.
"""

import os
import tomllib
from importlib.machinery import SourceFileLoader
from pathlib import Path

ROOT = Path(__file__).parents[2]
TABLE = tomllib.loads(Path(__file__).with_name("table.toml").read_text())


def path_of(row):
    return ROOT / "service" / "core" / f"{row['file']}.py"


def remove(row):
    unchanged = SourceFileLoader.get_code

    def get_code(loader, name):
        if Path(loader.path) != path_of(row):
            return unchanged(loader, name)
        return compile(path_of(row).read_text().replace(*row["edit"]), loader.path, "exec")

    SourceFileLoader.get_code = get_code


if "MUTANT" in os.environ:
    remove(TABLE[os.environ["MUTANT"]])
