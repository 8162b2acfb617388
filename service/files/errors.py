"""The one error that the command line reports as bad input."""


class InputError(Exception):
    """The message names the file, the key or row, and the remedy. Commands exit with status 2."""


def missing(module: str | None, extra: str) -> str:
    return (
        f"this needs {module}; install cellbalance with its `{extra}` extra, "
        f"as in pip install '.[{extra}]'"
    )
