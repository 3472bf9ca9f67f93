import typer
from typer.testing import CliRunner

from synshift import ConnectivitySettings
from synshift_cli.options.analysis import with_connectivity_options


def test_a_flag_that_equals_its_default_counts_as_given():
    seen, app = [], typer.Typer(rich_markup_mode=None)

    @app.command()
    @with_connectivity_options
    def command(*, connectivity):
        seen.append(connectivity.model_dump(exclude_unset=True))

    default = ConnectivitySettings().false_discovery_rate
    for flags in ([], ["--false-discovery-rate", str(default), "--links-from-voltage"]):
        assert CliRunner().invoke(app, flags).exit_code == 0
    assert seen == [{}, {"false_discovery_rate": default, "use_voltage": True}]
    assert f"[default: {default}]" in " ".join(CliRunner().invoke(app, "--help").output.split())
