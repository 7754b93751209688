"""Runs a real Prometheus, and checks that a query names only metrics and labels that exist."""

import json
import re
from collections.abc import Iterable
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

import yaml

from .bench import HOST, SUITE, TIMEOUT, Bench

CONFIG = SUITE.parents[1] / "config/prometheus"
STRING = r'"[^"]*"|`[^`]*`'
GROUPING = r"\b(?:by|without|on|ignoring|group_left) \(([^)]*)\)"
# This matches a name that is not a function call, and the label matchers in braces after it.
SELECTOR = rf"\b([a-zA-Z_][\w:]*)\b(?![(:])(?:\{{((?:{STRING}|[^}}])*)\}})?"
KEYWORDS = {"and", "or", "unless", "bool", "sum", "min", "max", "count", "group"}


def load(path: Path) -> Any:
    """Reads a YAML file."""
    return yaml.safe_load(path.read_text())


def rules() -> list[Any]:
    """Returns the rules of all the groups in the project's rules.yml."""
    return [rule for group in load(CONFIG / "rules.yml")["groups"] for rule in group["rules"]]


class Prometheus:
    """Runs the example configuration on the given targets, with intervals of one second."""

    def __init__(self, bench: Bench, targets: list[str], example: str = "prometheus.yml") -> None:
        """Relative paths in the example start at the test's folder."""
        config = load(CONFIG / example)
        config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
        config["rule_files"] = [str(CONFIG / name) for name in config["rule_files"]]
        [job] = config["scrape_configs"]
        job["static_configs"] = [{"targets": targets}]
        path = bench.path("prometheus.yml")
        path.write_text(yaml.safe_dump(config))
        self.port = bench.port()
        flags = [f"--config.file={path}", f"--storage.tsdb.path={bench.path('tsdb')}"]
        listen = f"--web.listen-address={HOST}:{self.port}"
        bench.spawn("prometheus", ["prometheus", *flags, listen], self._ready)

    def api(self, route: str, parameters: dict[str, Any]) -> Any:
        """Calls a route of the HTTP API, and returns the `data` of its reply."""
        status, body = self._get(f"/api/v1/{route}?{urlencode(parameters)}")
        assert status == 200, f"{parameters}: {body}"
        return json.loads(body)["data"]

    def query(self, expression: str) -> list[Any]:
        return list(self.api("query", {"query": expression})["result"])

    def series(self, selector: str) -> list[dict[str, str]]:
        """Returns the labels of each series that matches the selector."""
        return list(self.api("series", {"match[]": selector}))

    def check_names(self, expression: str, shown: Iterable[str] = ()) -> None:
        """Fails if the expression has an unknown metric, label or label value.

        Prometheus itself reports no error for these, and only returns an empty result. `shown`
        lists further labels that the expression's metrics must have, such as those in a legend.
        """
        # A call of label_replace adds a label that no metric has.
        known = set(re.findall(r', "(\w+)", "[^"]*", "", ""\)', expression))
        bare = re.sub(rf"{GROUPING}|\[[^\]]*\]", "", expression)
        for name, matchers in re.findall(rf"{STRING}|{SELECTOR}", bare):
            if not name or name in KEYWORDS:
                continue
            series = self._possible_alerts() if name == "ALERTS" else self.series(name)
            assert series, f"unknown metric {name} in {expression}"
            labels = {label for one in series for label in one}
            known |= labels
            for label, operator, value in re.findall(rf"(\w+)([=!~]+)({STRING})", matchers):
                assert label in labels, f"{name} has no label {label} in {expression}"
                if value.startswith('"') and operator != "!=":
                    for choice in value.strip('"').split("|"):
                        found = any(re.fullmatch(choice, one.get(label, "")) for one in series)
                        assert found, f"{name} has no {label} {choice} in {expression}"
        grouped = re.findall(r"\w+", " ".join(re.findall(GROUPING, expression)))
        assert not {*grouped, *shown} - known, f"unknown label in {expression} or {shown}"

    @staticmethod
    def _possible_alerts() -> list[dict[str, str]]:
        """Returns the labels that the series ALERTS would have if every alert were firing."""
        other_labels = dict.fromkeys(["instance", "module", "port", "unit"], "")
        return [
            {"alertname": rule["alert"], "alertstate": "firing", **rule["labels"], **other_labels}
            for rule in rules()
            if "alert" in rule
        ]

    def _get(self, path: str) -> tuple[int, str]:
        with closing(HTTPConnection(HOST, self.port, timeout=TIMEOUT)) as connection:
            connection.request("GET", path)
            response = connection.getresponse()
            return response.status, response.read().decode()

    def _ready(self) -> bool:
        try:
            return self._get("/-/ready")[0] == 200
        except ConnectionError:
            return False
