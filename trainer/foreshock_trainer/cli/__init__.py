"""The `foreshock` command. Each subcommand is the `command` in the module of its name, loaded on use."""

import importlib

import click

from foreshock_agent.basics.terminal import run_command
from foreshock_trainer.data.extras import missing_library
from foreshock_trainer.data.progress import show_progress

_COMMANDS = {
    "train": "Fit a bundle to a history.",
    "retrain": "Train again on recordings and answers, and keep the result if it is no worse.",
    "pull": "Bring the agents' recordings and answers through the broker.",
    "deploy": "Send a signed bundle to an agent, or roll it back.",
    "round": "Pull, retrain and deploy, for every asset of a site.",
    "backtest": "Score forward in time, beside baselines.",
    "alarms": "Print the events that the agent would publish.",
    "explain": "Show each sensor beside its expected value.",
    "rul": "Print each unit's remaining useful life.",
    "compare": "Score two bundles on the same history.",
    "changes": "Find change points.",
    "vibration": "Name bearing defects in raw vibration.",
    "convert": "Write a history as it was understood.",
    "replay": "Publish a history over MQTT.",
    "console": "Serve the web page of a site's machines and alarms.",
    "demo": "Run the whole path on a simulated line.",
}
_EXTRAS = {"console": "console", "demo": "demo"}  # the rest need the trainer extra


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(_COMMANDS.items()))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        ctx.invoked_subcommand = cmd_name  # already now, in case its imports fail
        command: click.Command = importlib.import_module(f"{__name__}.{cmd_name}").command
        return command

    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except ModuleNotFoundError as error:
            extra = "demo" if error.name == "amqtt" else _EXTRAS.get(ctx.invoked_subcommand or "", "trainer")
            raise missing_library(error.name, extra) from None


@click.group(cls=_Commands)
@click.version_option(package_name="foreshock")
def foreshock() -> None:
    """Early warning of machine failure: train and judge the bundles that foreshock-agent runs."""
    show_progress()


def main() -> None:
    run_command(foreshock)
