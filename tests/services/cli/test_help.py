import os

from edgehive.federation.attacks.registry import misbehaviours
from edgehive.services.cli.main import COMMANDS, build
from tests.support.fleet import edgehive


def test_every_command_has_help_with_an_example():
    app = build()
    groups = [group.typer_instance for group in app.registered_groups]
    assert len(app.registered_commands) + len(groups) == sum(map(len, COMMANDS.values()))
    for command in [command for each in (app, *groups) for command in each.registered_commands]:
        assert "edgehive " in command.callback.__doc__.partition("Example")[2], command.callback


def test_the_help_names_every_attack():
    text = edgehive("attack", "start", "--help", env=os.environ | {"COLUMNS": "400"}).stdout
    assert [name for name in misbehaviours() if name not in text] == []
