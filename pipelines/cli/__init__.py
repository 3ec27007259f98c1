"""The command line. Each command imports what it needs when called, so that `--help` is quick."""

import gc
from typing import Annotated

import typer

from pipelines.cli import analyse, archive, docs, init, plot, sample, simulate, thrusters, trends, uplink, watch
from pipelines.cli.streams import guarded_streams

app = typer.Typer(
    help="Small-satellite telemetry in; calibration, attitude, inertia, dipole, uplink values and a report out. "
    "Start with `postpass demo`.",
    epilog="Exit status: 0 done; 2 bad input or usage; 3 done, but the mission file contradicts the data, a table "
    "was withheld, a window failed or a file did not verify; 4 a condition of --fail-on was met; "
    "1 a fault in postpass.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (analyse.demo, init.init, analyse.run, analyse.check, archive.ingest, archive.status, archive.export):
    app.command()(command)
for daily in (plot.plot, watch.watch):
    app.command()(daily)
for over_time in (trends.trend, trends.reprocess):
    app.command()(over_time)
for study in (simulate.simulate, simulate.montecarlo, simulate.plan, thrusters.thrusters):
    app.command()(study)
app.command()(docs.docs)
app.command()(sample.sample)
app.add_typer(uplink.app, name="uplink")


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"postpass {version('postpass')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    pass


def main() -> None:
    gc.set_threshold(200_000)  # the libraries make a million objects that live on, and sweeping those takes seconds
    with guarded_streams():
        app(prog_name="postpass")
