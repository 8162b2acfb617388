"""uv, which is several times quicker than pip, but does not read pip's settings."""

import os
import re
import subprocess
import sys

UV_VARIABLES = {"index-url": "UV_DEFAULT_INDEX", "cert": "SSL_CERT_FILE"}


def run(*command, cwd, **variables):
    env = variables | {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    return subprocess.check_output(command, cwd=cwd, env=env, text=True)


def uv(*args, cwd):
    listing = run(sys.executable, "-m", "pip", "config", "list", cwd=cwd)
    settings = dict(reversed(re.findall(r"\.([\w-]+)='(.*)'", listing)))  # the environment's win
    variables = {UV_VARIABLES[key]: settings[key] for key in UV_VARIABLES.keys() & settings}
    run(sys.executable, "-m", "uv", "-q", *args, cwd=cwd, **variables)
