"""Tests the Helm chart with the real helm program, but without a cluster."""

import base64
import json
import os
import re
import sys
from pathlib import Path
from typing import Any

import pytest
import yaml

from harness.bench import HOST, SUITE, Bench, run_tool, wait_for
from harness.certificates import follow_recipe
from harness.rack import BINARY, probe

ROOT = SUITE.parents[1]
CHART = ROOT / "helm"
# Set the variable to try another version.
HELM = os.environ.get("MODRACK_HELM") or str(ROOT / "target/helm/helm")

Yaml = dict[str, Any]
EXAMPLE: Yaml = yaml.safe_load((CHART / "example-values.yaml").read_text())


def rack(port: str = 'listen = "0.0.0.0:502"', **values: object) -> Yaml:
    """Returns the chart's values for a rack with one slave port. `port` is that port's TOML."""
    config = f'[modules.m]\nmodel = "mvi56-mcm"\n[modules.m.ports.1]\nrole = "slave"\n{port}\n'
    return {"node": "pc", "config": config, **values}


def serial_rack(device: str, more: str = "", **values: object) -> Yaml:
    return rack(f'serial = "{device}"\n{more}', serial="host", **values)


def host_network_rack(address: str, admin: int, **values: object) -> Yaml:
    return rack(f'listen = "{address}"', hostNetwork=True, adminPort=admin, **values)


SECURED: Yaml = {
    "tls": {"existingSecret": "plant-tls", "serverName": "rack1.example"},
    "readToken": {"existingSecret": "plant-read"},
}
EVERY_OPTION: Yaml = {
    **SECURED,
    "image": {"tag": "1", "pullSecrets": ["pull"]},
    "token": {"existingSecret": "ours", "key": "api.token"},
    "serviceMonitor": {"enabled": True, "labels": {"release": "true"}},
    "rackDefaults": {"priorityClassName": "plant", "tolerations": [{"operator": "Exists"}]},
    "racks": {
        "1": rack(node="10", state={"existingClaim": "old"}, env={"MODRACK_LOG": "debug"}),
        "no": rack(
            'serial = "/dev/ttyS0"',
            serial="plugin",
            resources={"limits": {"example.org/serial": 1}},
            state={"storageClass": "local"},
            service={"type": "NodePort", "ports": [{"name": "a", "port": 502, "nodePort": 30502}]},
        ),
    },
}


def helm(values: Yaml, *command: str | Path) -> tuple[int, str]:
    """Runs helm with these values. Leaves out its warnings about symbolic links in the chart."""
    stdin = yaml.safe_dump(values)
    status, text = run_tool(HELM, *map(str, command), "--values", "-", stdin=stdin)
    return status, re.sub(r"^.*found symbolic link in path.*\n", "", text, flags=re.M)


def render(values: Yaml, chart: Path = CHART) -> list[Yaml]:
    status, text = helm(values, "template", "plant", chart)
    assert status == 0, text
    return [manifest for manifest in yaml.safe_load_all(text) if manifest]


def of_kind(manifests: list[Yaml], kind: str) -> list[Yaml]:
    return [manifest for manifest in manifests if manifest["kind"] == kind]


def pods(values: Yaml) -> list[Yaml]:
    """Returns the pod template of each rack."""
    return [each["spec"]["template"] for each in of_kind(render(values), "StatefulSet")]


def mount_config_map(config_map: Yaml, folder: Path) -> Path:
    """Writes or replaces the files as the kubelet does, and returns the path of rack.toml."""
    version = folder / f"..{len(list(folder.glob('..*')))}"
    version.mkdir(parents=True)
    for name, text in config_map["data"].items():
        (version / name).write_bytes(text.encode())
    (folder / "..data_tmp").symlink_to(version.name)
    (folder / "..data_tmp").rename(folder / "..data")
    for name in config_map["data"]:
        if not (folder / name).is_symlink():
            (folder / name).symlink_to(f"..data/{name}")
    return folder / "rack.toml"


@pytest.mark.parametrize("values", [{}, EXAMPLE, EVERY_OPTION], ids=["default", "example", "all"])
def test_the_chart_and_its_configuration_are_valid(values: Yaml, bench: Bench) -> None:
    status, text = helm(values, "lint", "--strict", CHART)
    assert status == 0, text
    manifests = render(values)
    # The validator has no schemas for the Prometheus Operator's kinds.
    built_in = [each for each in manifests if "coreos" not in each["apiVersion"]]
    file = bench.path("manifests.yaml")
    file.write_text(yaml.safe_dump_all(built_in))
    validator = str(Path(sys.executable).with_name("kubernetes-validate"))
    status, text = run_tool(validator, "--strict", str(file))
    assert (status, text.count("INFO")) == (0, len(built_in)), text

    racks = [each for each in of_kind(manifests, "ConfigMap") if "rack.toml" in each["data"]]
    assert len(racks) == len(values.get("racks", ["example"]))
    for each in racks:
        status, text = run_tool(
            str(BINARY), "check", str(mount_config_map(each, bench.path("etc")))
        )
        assert status == 0, text
        assert "modules: 1," in text


def test_a_packaged_chart_has_the_rules_and_dashboards_unchanged(tmp_path: Path) -> None:
    assert run_tool(HELM, "package", str(CHART), "--destination", str(tmp_path))[0] == 0
    [archive] = tmp_path.glob("*.tgz")
    manifests = render(EXAMPLE, archive)
    rules, _for_each_rack = of_kind(manifests, "PrometheusRule")
    assert rules["spec"] == yaml.safe_load((ROOT / "config/prometheus/rules.yml").read_text())
    shown = [each for each in manifests if "grafana_dashboard" in each["metadata"]["labels"]]
    files = sorted((ROOT / "dashboards").glob("*.json"))
    assert files
    assert [each["data"] for each in shown] == [{f"modrack-{f.name}": f.read_text()} for f in files]

    [monitor] = of_kind(manifests, "ServiceMonitor")
    wanted = monitor["spec"]["selector"]["matchLabels"].items()
    services = of_kind(manifests, "Service")
    [admin] = [each for each in services if wanted <= each["metadata"]["labels"].items()]
    assert admin["spec"]["ports"][0]["name"] == monitor["spec"]["endpoints"][0]["port"]


def test_the_versions_agree() -> None:
    chart = yaml.safe_load((CHART / "Chart.yaml").read_text())
    assert run_tool(str(BINARY), "--version")[1].split() == ["modrack", chart["appVersion"]]


def test_special_characters_in_values_are_not_interpreted() -> None:
    config = "  # {{ .Release.Name }} <no value> $(X) \\n é 𝄞 \u2028\r\na = '''\n---\n\t\"'''\n\n\n"
    values = {"racks": {"a": {"config": config, "env": {"A": '{{ "$(B)" }}'}}}}
    assert of_kind(render(values), "ConfigMap")[0]["data"] == {"rack.toml": config}
    assert pods(values)[0]["spec"]["containers"][0]["env"][-1]["value"] == '{{ "$$(B)" }}'


def test_a_new_configuration_leaves_the_pod_alone() -> None:
    before = pods({"racks": {"a": serial_rack("/dev/ttyUSB0")}})
    service = {"ports": [{"name": "scada", "port": 502}]}
    after = serial_rack("/dev/ttyUSB1", files={"b.toml": "# more"}, service=service)
    assert pods({"racks": {"a": after}}) == before
    assert "subPath" not in json.dumps(before)


def test_only_host_devices_need_privilege() -> None:
    racks = {"a": rack(), "b": serial_rack("/dev/ttyS0"), "c": rack(serial="plugin")}
    specs = [pod["spec"] for pod in pods({"racks": racks})]
    privileged = [spec["containers"][0]["securityContext"]["privileged"] for spec in specs]
    assert privileged == ["hostPath" in json.dumps(spec) for spec in specs] == [False, True, False]
    assert all(spec["securityContext"]["runAsNonRoot"] for spec in specs)


class Pod:
    """Runs the container's own arguments and environment, moved to a folder and to loopback."""

    def __init__(self, bench: Bench, manifests: list[Yaml]) -> None:
        self.root = bench.path("root")
        self.spec = of_kind(manifests, "StatefulSet")[0]["spec"]["template"]["spec"]
        [self.container] = self.spec["containers"]
        mount_config_map(of_kind(manifests, "ConfigMap")[0], self.root / "etc/modrack")
        [secret] = of_kind(manifests, "Secret")
        token = base64.b64decode(secret["data"]["token"]).decode()
        self.mount_secret(secret["metadata"]["name"], {"token": token})
        variables = self.container["env"]
        environment = [f"{each['name']}={self._localize(each['value'])}" for each in variables]
        self.modrack = ["env", *environment, str(BINARY)]
        command: list[str | Path] = [*self.modrack, *map(self._localize, self.container["args"])]
        bench.spawn("modrack", command, self._passes_its_probes)

    def mount_secret(self, name: str, data: dict[str, str]) -> None:
        """Writes or replaces a Secret's files, in the folder where the pod mounts it."""
        volumes = self.spec["volumes"]
        [volume] = [each for each in volumes if each.get("secret", {}).get("secretName") == name]
        [mount] = [
            each for each in self.container["volumeMounts"] if each["name"] == volume["name"]
        ]
        if items := volume["secret"].get("items"):
            data = {item["path"]: data[item["key"]] for item in items}
        mount_config_map({"data": data}, Path(self._localize(mount["mountPath"])))

    def get(self, path: str, scheme: str | None = None) -> str | None:
        """Returns the body of a successful GET."""
        port = self.container["ports"][0]["containerPort"]
        try:
            status, body = probe(port, path, https=scheme == "HTTPS")
        except ConnectionError:
            return None
        return body if status == 200 else None

    def _passes_its_probes(self) -> bool:
        kinds = ("startup", "liveness", "readiness")
        requests = [self.container[f"{kind}Probe"]["httpGet"] for kind in kinds]
        return all(self.get(each["path"], each.get("scheme")) for each in requests)

    def _localize(self, text: str) -> str:
        """Moves a path of the container into the test's folder, and an address to loopback."""
        return f"{self.root}{text}" if text.startswith("/") else text.replace("0.0.0.0", HOST)


def test_the_pod_is_ready_without_its_device_and_follows_the_config_map(bench: Bench) -> None:
    first = serial_rack(str(bench.path("absent")), adminPort=bench.port())
    pod = Pod(bench, render({"racks": {"a": first}}))
    second = {**first, "config": first["config"] + '[modules.added]\nmodel = "mvi56-mcm"\n'}
    [config_map] = of_kind(render({"racks": {"a": second}}), "ConfigMap")
    mount_config_map(config_map, pod.root / "etc/modrack")
    wait_for(lambda: 'modrack_module_up{module="added"} 1' in (pod.get("/metrics") or ""))
    status, text = run_tool(*pod.modrack, "reload")
    assert status == 0, text


def test_the_pod_passes_its_probes_before_its_secrets_exist_and_then_takes_them(
    bench: Bench,
) -> None:
    racks = {"a": serial_rack(str(bench.path("absent")), adminPort=bench.port())}
    manifests = render({**SECURED, "serviceMonitor": {"enabled": True}, "racks": racks})
    pod = Pod(bench, manifests)
    secrets = [each["secret"] for each in pod.spec["volumes"] if "secret" in each]
    optional = [each["secretName"] for each in secrets if each.get("optional")]
    assert optional == ["plant-read", "plant-tls"]
    assert 'modrack_module_up{module="m"} 1' in (pod.get("/metrics", "HTTPS") or "")

    pod.mount_secret("plant-read", {"token": "wall"})
    # The second round renews the certificate, with a new CA.
    for _ in range(2):
        folder = follow_recipe(bench.path("pki"))
        names = {"tls.crt": "admin.crt", "tls.key": "admin.key", "ca.crt": "ca.crt"}
        pod.mount_secret("plant-tls", {key: (folder / f).read_text() for key, f in names.items()})
        wait_for(lambda: run_tool(*pod.modrack, "reload")[0], 0)
    token = bench.path("token")
    token.write_text("wall")
    assert run_tool(*pod.modrack, "read", "m", "0", "--token-file", str(token))[0] == 0

    [endpoint] = of_kind(manifests, "ServiceMonitor")[0]["spec"]["endpoints"]
    ca = {"secret": {"name": "plant-tls", "key": "ca.crt"}}
    assert endpoint["scheme"] == "https"
    assert endpoint["tlsConfig"] == {"serverName": "rack1.example", "ca": ca}


def test_https_needs_a_server_name() -> None:
    status, text = helm({"tls": {"existingSecret": "plant-tls"}}, "template", CHART)
    assert (status, "tls.serverName is required" in text) == (1, True)


def test_one_of_two_racks_that_vanishes_raises_an_alert(tmp_path: Path) -> None:
    on = {"enabled": True}
    values = {"serviceMonitor": on, "prometheusRule": on, "racks": {"a": rack(), "b": rack()}}
    rules = of_kind(render(values), "PrometheusRule")
    groups = [group for each in rules for group in each["spec"]["groups"]]
    (tmp_path / "rules.yml").write_text(yaml.safe_dump({"groups": groups}))

    def up(name: str, values: str) -> Yaml:
        labels = f'job="modrack", namespace="default", instance="plant-modrack-{name}-0"'
        return {"series": f"up{{{labels}}}", "values": values}

    gone = "plant-modrack-b-0"
    labels = {"severity": "critical", "job": "modrack", "namespace": "default", "instance": gone}
    summary = f"Rack {gone} has no pod that Prometheus can find"
    alert = {"exp_labels": labels, "exp_annotations": {"summary": summary}}
    expected: dict[str, list[Yaml]] = {"9m": [], "13m": [alert], "25m": [alert], "32m": []}
    test = {
        "interval": "1m",
        "input_series": [up("a", "1x35"), up("b", "1x9 stale _x19 1x5")],
        "alert_rule_test": [
            {"eval_time": time, "alertname": "ModrackRackDown", "exp_alerts": alerts}
            for time, alerts in expected.items()
        ],
    }
    file = tmp_path / "test.yml"
    file.write_text(yaml.safe_dump({"rule_files": ["rules.yml"], "tests": [test]}))
    status, text = run_tool("promtool", "test", "rules", str(file))
    assert status == 0, text


def test_no_template_names_a_function_that_an_older_helm_lacks() -> None:
    for template in (CHART / "templates").iterdir():
        code = re.sub(r'/\*.*?\*/|"[^"\n]*"', "", template.read_text(), flags=re.S)
        assert "fromToml" not in code, template.name


def test_racks_may_share_a_node() -> None:
    racks = {
        "a": serial_rack("/dev/ttyS0"),
        "b": serial_rack("/dev/ttyS0", node="other"),
        "c": serial_rack("/dev/ttyS0", "enabled = false"),
        "d": host_network_rack("192.0.2.1:502", 9502),
        "e": host_network_rack("192.0.2.2:502", 9503),
        "f": host_network_rack("192.0.2.2:502", 9503, node="other"),
        "g": rack(),
    }
    assert len(pods({"racks": racks})) == len(racks)


INCLUDED = {"b.toml": "Modules.x.PORTS.2 = { Serial = '/dev//ttyS0' }"}
LINK = '[modules.m.backplane]\nlink = "ethernet-ip"'
CLAIM = {"existingClaim": "one"}
REFUSED: list[tuple[list[Yaml], str]] = [
    ([serial_rack("/dev/ttyS0")] * 2, "racks a and b both use /dev/ttyS0 on node pc"),
    ([serial_rack("/dev/ttyS0"), rack(serial="host", files=INCLUDED)], "both use /dev/ttyS0"),
    (
        [host_network_rack("192.0.2.1:1", 9502), host_network_rack("192.0.2.1:2", 9502)],
        "both use port 9502 on node pc",
    ),
    (
        [host_network_rack("192.0.2.1:502", 1), host_network_rack("0.0.0.0:502", 2)],
        "both use port 502",
    ),
    (
        [host_network_rack("[::]:502", 1), host_network_rack("192.0.2.1:502", 2)],
        "both use port 502",
    ),
    ([rack(state=CLAIM)] * 2, "both use the volume claim one"),
    ([serial_rack("/dev/ttyS0", node="")], "set node"),
    ([rack('serial = "/dev/ttyS0"')], "set serial to host or plugin"),
    ([rack(LINK)], "set hostNetwork"),
    ([rack("listen = ")], "rack.toml is not valid TOML"),
    ([rack("#" * 2**20)], "over 1 MiB"),
    ([rack(hostnetwork=True)], "hostnetwork"),
    ([rack(files={"rack.toml": "#"})], "rack.toml"),
    ([{"node": "pc"}], "config"),
    ([rack("[Rack.TLS]\ncert = 'a'")], "set the chart's tls.existingSecret"),
    ([rack(env={"MODRACK_RACK__TLS__CERT": "a"})], "MODRACK_RACK__TLS__CERT"),
]


@pytest.mark.parametrize(("racks", "reason"), REFUSED)
def test_the_chart_refuses(racks: list[Yaml], reason: str) -> None:
    status, text = helm({"racks": dict(zip("ab", racks, strict=False))}, "template", CHART)
    assert status != 0
    assert reason in text
