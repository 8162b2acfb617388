import click
import pytest
from click.testing import CliRunner

from service.cli.log_options import log_options
from service.lab.logfiles import ReadOptions


@click.command()
@log_options
def command(read_options):
    click.echo(read_options.model_dump_json())


def test_flags_become_read_options():
    flags = "--column Time=3 --unit current=mA --positive discharge --date-order DMY --sheet Data"
    assert ReadOptions.model_validate_json(
        CliRunner().invoke(command, flags).output
    ) == ReadOptions(
        column={"time": "3"},
        unit={"current": "mA"},
        positive="discharge",
        date_order="dmy",
        sheet="Data",
    )


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--column power=3", "QUANTITY=VALUE"),
        ("--unit current=V", "use one of A, mA"),
        ("--unit state=V", "state has no unit"),
        ("--encoding latin-99", "is not an encoding"),
    ],
)
def test_bad_flag_gives_the_remedy(flags, message):
    result = CliRunner().invoke(command, flags)
    assert result.exit_code == 2
    assert message in result.output
