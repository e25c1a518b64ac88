"""The Kubernetes manifests and the compose file agree with themselves and with the code."""

import base64
import os
import re
import signal
import subprocess
import tomllib
from functools import partial
from pathlib import Path

import pytest
import yaml

from edgehive.services.cli.fleet.embedded import find_program
from edgehive.services.cli.main import COMMANDS
from edgehive.services.cli.secrets_folder import SecretsFolder
from edgehive.services.settings import load_settings
from edgehive.services.settings.urls import url_allowed
from tests.support.waiting import wait_for

ROOT = Path(__file__).parents[2]
VERSION = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
COMPONENT = "app.kubernetes.io/component"
API_VERSIONS = {"v1", "apps/v1", "networking.k8s.io/v1"}


@pytest.fixture(
    scope="module", params=["base", *(f"overlays/{each.name}" for each in (ROOT / "k8s/overlays").iterdir())]
)
def objects(request):
    text = subprocess.check_output([find_program("kubectl"), "kustomize", ROOT / "k8s" / request.param])
    return list(yaml.safe_load_all(text))


@pytest.fixture
def secrets(tmp_path):
    folder = SecretsFolder(tmp_path, create=True)
    folder.issue("edge-1", "127.0.0.1")
    folder.save()
    return folder


def of_kind(objects, *kinds):
    return {each["metadata"]["name"]: each for each in objects if each["kind"] in kinds}


def pods(objects):
    workloads = of_kind(objects, "Deployment", "DaemonSet").values()
    return {
        each["spec"]["template"]["metadata"]["labels"][COMPONENT]: each["spec"]["template"]["spec"]
        for each in workloads
    }


def containers(pod):
    return [*pod.get("initContainers", ()), *pod["containers"]]


def ports(*containers):
    return {port["name"]: port["containerPort"] for each in containers for port in each.get("ports", ())}


def settings_of(variables, credentials, monkeypatch):
    with monkeypatch.context() as patch:
        for name, value in (variables | {"EDGEHIVE_CREDENTIALS": credentials}).items():
            patch.setenv(name, str(value))
        return load_settings()


def own_file(secrets, path):
    (file,) = secrets.folder.rglob(Path(path).name)
    return file


def test_selectors_and_ports_name_pods_that_exist(objects):
    assert {each["apiVersion"] for each in objects} <= API_VERSIONS
    running = pods(objects)
    for workload in of_kind(objects, "Deployment", "DaemonSet").values():
        spec = workload["spec"]
        assert spec["selector"]["matchLabels"].items() <= spec["template"]["metadata"]["labels"].items()
    for service in of_kind(objects, "Service").values():
        offered = ports(*running[service["spec"]["selector"][COMPONENT]]["containers"])
        assert all(port["targetPort"] in offered for port in service["spec"]["ports"])
    for policy in of_kind(objects, "NetworkPolicy").values():
        chosen = [running[each] for each in policy["spec"]["podSelector"].get("matchLabels", {}).values()]
        offered = {port for pod in chosen or running.values() for port in ports(*pod["containers"]).values()}
        for rule in policy["spec"]["ingress"]:
            assert {port["port"] for port in rule["ports"]} <= offered
            for peer in rule.get("from", ()):
                for expression in peer.get("podSelector", {}).get("matchExpressions", ()):
                    assert set(expression["values"]) <= running.keys()


def test_every_container_is_pinned_limited_probed_and_unprivileged(objects):
    for pod in pods(objects).values():
        assert pod["securityContext"]["runAsNonRoot"]
        for container in pod["containers"]:
            name, _, tag = container["image"].partition(":")
            assert tag.startswith(VERSION) if name.startswith("edgehive") else re.fullmatch(r"[0-9.]+", tag)
            assert {"cpu", "memory"} <= container["resources"]["limits"].keys()
            assert container["securityContext"]["capabilities"] == {"drop": ["ALL"]}
            assert "livenessProbe" in container


def test_mounts_name_secrets_that_the_credentials_command_makes(objects, secrets):
    made = {each["metadata"]["name"]: each["data"] for each in secrets.kubernetes_secrets("edgehive")["items"]}
    claims, maps = of_kind(objects, "PersistentVolumeClaim"), of_kind(objects, "ConfigMap")
    for pod in pods(objects).values():
        volumes = {each["name"]: each for each in pod.get("volumes", ())}
        for mount in [each for container in containers(pod) for each in container.get("volumeMounts", ())]:
            volume = volumes[mount["name"]]
            key = mount.get("subPath") or mount.get("subPathExpr", "")
            if "secret" in volume:
                assert made[volume["secret"]["secretName"]]
                assert not key, "a Secret that is mounted by subPath is never updated"
            elif "configMap" in volume:
                assert key in {"", *maps[volume["configMap"]["name"]]["data"]}
            elif "persistentVolumeClaim" in volume:
                assert volume["persistentVolumeClaim"]["claimName"] in claims


def test_each_service_accepts_its_settings_and_listens_where_the_pod_says(objects, secrets, monkeypatch):
    services, checked = of_kind(objects, "Service"), set()
    for container in [each for pod in pods(objects).values() for each in pod["containers"] if "envFrom" in each]:
        variables = dict(of_kind(objects, "ConfigMap")[container["envFrom"][0]["configMapRef"]["name"]]["data"])
        for each in container["env"]:
            value = each.get("value", "10.42.0.9")
            variables[each["name"]] = re.sub(r"\$\((\w+)\)", lambda match, known=variables: known[match[1]], value)
        wanted = variables["EDGEHIVE_CREDENTIALS"]
        assert any(wanted.startswith(mount["mountPath"]) for mount in container["volumeMounts"])
        settings = settings_of(variables, own_file(secrets, wanted), monkeypatch)
        (role,) = container["args"]
        assert settings.bus.username.startswith(f"{role}.")
        listening = [each for each in (settings.listen, settings.sibling_listen, settings.admin_listen) if each]
        assert {each.port for each in listening} == set(ports(container).values())
        assert ports(container)[container["livenessProbe"]["httpGet"]["port"]] == settings.admin_listen.port
        for url in (settings.bus.url, settings.origin):
            host, port = url.partition("://")[2].split(":")
            assert services[host]["spec"]["ports"][0]["port"] == int(port)
        assert url_allowed("http://10.42.0.9:8082", settings.edge_hosts)
        checked.add(role)
    assert checked == {"gateway", "edge", "trainer", "aggregator", "collector"}


def test_each_compose_service_accepts_its_settings(secrets, monkeypatch):
    text = re.sub(r"\$\{\w+:-([^}]*)\}", r"\1", (ROOT / "compose.yaml").read_text())
    ours = {
        name: each for name, each in yaml.safe_load(text)["services"].items() if each["image"].startswith("edgehive")
    }
    assert len(ours) == 13
    for name, service in ours.items():
        assert service["image"].endswith(f":{VERSION}")
        assert any(service["command"][0] in group for group in COMMANDS.values())
        if variables := service.get("environment"):
            settings = settings_of(variables, own_file(secrets, variables["EDGEHIVE_CREDENTIALS"]), monkeypatch)
            assert settings.bus.username.startswith(service["command"][0])
            assert not settings.allow_faults
            assert settings.advertise in (None, name)


def test_every_node_has_a_gateway(objects):
    assert "nodeSelector" not in of_kind(objects, "DaemonSet")["gateway"]["spec"]["template"]["spec"]


def test_the_secrets_of_the_documented_number_of_sites_fit_kubernetes(tmp_path):
    folder = SecretsFolder(tmp_path, create=True)
    for number in range(500):
        folder.issue(f"a-site-with-a-long-name-{number}", "127.0.0.1")
    folder.save()
    sizes = [
        sum(len(base64.b64decode(file)) for file in each["data"].values())
        for each in folder.kubernetes_secrets("edgehive")["items"]
    ]
    assert 256 << 10 < max(sizes) < 1 << 20, "too large for the annotation of a client-side apply, but not for a Secret"
    assert "kubernetes | kubectl apply -f" not in (ROOT / "docs/deployment.md").read_text()


def test_a_command_is_told_when_its_own_secrets_change(tmp_path):
    (mounted := tmp_path / "all").mkdir()
    (own := tmp_path / "own").mkdir()
    for name in ("north.edge.toml", "south.edge.toml"):
        (mounted / name).write_text(name)
    service = "trap 'cat own/edge.toml >>heard' HUP; trap 'exit 7' TERM; : >heard; while sleep 0.05; do :; done"
    command = ["sh", ROOT / "k8s/base/follow-secrets.sh", mounted / "north.", own, "HUP", "sh", "-c", service]
    # A shell cannot trap a signal that it inherits as ignored, as it does under nohup.
    hear = partial(signal.signal, signal.SIGHUP, signal.SIG_DFL)
    with subprocess.Popen(
        command, cwd=tmp_path, env=os.environ | {"FOLLOW_SECONDS": "0.05"}, preexec_fn=hear
    ) as process:
        try:
            wait_for((tmp_path / "heard").exists, "the command to start")
            assert {each.name: each.read_text() for each in own.iterdir()} == {"edge.toml": "north.edge.toml"}
            (mounted / "new").write_text("rotated")
            (mounted / "new").replace(mounted / "north.edge.toml")
            wait_for(lambda: (tmp_path / "heard").read_text() == "rotated", "the signal")
        finally:
            process.terminate()
    assert process.returncode == 7
