import tomllib

from typer.testing import CliRunner

from edgehive.services.cli.commands.credentials import credentials


def run(folder, *arguments):
    return CliRunner().invoke(credentials, [*arguments, "--dir", str(folder)], catch_exceptions=False).output


def test_each_party_gets_only_its_own_secrets(tmp_path):
    run(tmp_path, "init", "edge-1", "10.node.example")
    token = run(tmp_path, "token").strip()
    edge = tomllib.loads((tmp_path / "sites/10.node.example/edge.toml").read_text())
    assert edge["site"] == "site-10-node-example"
    texts = {
        file.relative_to(tmp_path).as_posix(): file.read_text() for file in tmp_path.glob("*/**/*.*") if file.is_file()
    }
    assert [name for name, text in texts.items() if token in text] == ["collector/collector.toml"]
    assert [name for name, text in texts.items() if edge["bus"]["password"] in text] == [
        "sites/10.node.example/edge.toml"
    ]


def test_starting_again_keeps_the_secrets_and_keeps_a_revoked_site_out(tmp_path):
    run(tmp_path, "init", "edge-1", "edge-2")
    kept, revoked = ((tmp_path / f"sites/edge-{n}/edge.toml").read_text() for n in "12")
    run(tmp_path, "revoke", "edge-2")
    run(tmp_path, "init", "edge-1", "edge-2")
    assert (tmp_path / "sites/edge-1/edge.toml").read_text() == kept
    assert "edge-2" not in (tmp_path / "broker/passwords").read_text() + (tmp_path / "broker/acl").read_text()
    run(tmp_path, "issue", "edge-2")
    assert (tmp_path / "sites/edge-2/edge.toml").read_text() != revoked
    assert "edge.edge-2:" in (tmp_path / "broker/passwords").read_text()
