"""`make bench`: prints each figure as it comes."""

import importlib
import sys

import click

NAMES = ("estimator", "planner", "cycle", "plant", "day", "survey", "history", "sockets", "memory")


@click.command()
@click.argument("only", nargs=-1, type=click.Choice(NAMES))
@click.option("--quick", is_flag=True, help="One minute over sockets, and 2 simulated days.")
def main(only, quick):
    """All benchmarks, or ONLY these. The exit status is 1 if a figure misses its aim."""
    modules = {name: importlib.import_module(f"tests.benchmarks.{name}") for name in only or NAMES}
    for name, module in list(modules.items()):
        if lack := getattr(module, "lack", str)():
            click.echo(f"Skipping {name}: {lack}.")
            del modules[name]
    lengths = {"sockets": [60 if quick else 600], "memory": [2 if quick else 7]}
    missed = False
    for name, module in modules.items():
        for figure in module.figures(*lengths.get(name, [])):
            verdict = figure.wanted and f"  [{'met' if figure.met else 'MISSED'}: {figure.wanted}]"
            click.echo(f"{figure.what:<60}{figure.measured}{verdict}")
            missed |= not figure.met
    sys.exit(missed)


if __name__ == "__main__":
    main()
