"""deploy/install.sh, with other values for the variables at its top."""

import re
import shlex

from tests.processes import ROOT

SCRIPT = ROOT / "deploy/install.sh"


def installer(checkout=ROOT, **variables):
    """The command line, to which the script's own arguments can be added."""
    text = SCRIPT.read_text()
    for name, value in variables.items():
        quoted = f"({shlex.join(value)})" if isinstance(value, list) else shlex.quote(str(value))
        text, found = re.subn(rf"(?m)^{name}=.*$", f"{name}={quoted}", text)
        assert found == 1, name
    return ["bash", "-c", text, f"{checkout}/deploy/install.sh"]


def executable(path, body):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{body}\n")
    path.chmod(0o755)
    return path


def instant_python(folder, pip, cellbalance):
    """A Python whose `-m venv` makes an environment of these two shell scripts."""
    executable(folder / "bin/pip", pip)
    executable(folder / "bin/cellbalance", cellbalance)
    return executable(folder / "python", '[ "$1" = -c ] || cp -r "$(dirname "$0")/bin" "$3"')
