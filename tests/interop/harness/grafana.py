"""Calls the functions of grafana.js, which runs Grafana's own code."""

import json
import os
import subprocess
from collections.abc import Mapping
from pathlib import Path

from .bench import Bench


class Grafana:
    """Grafana's logic for variables and numbers. The variables get their values from Prometheus."""

    def __init__(self, bench: Bench, prometheus_url: str) -> None:
        self._prometheus_url = prometheus_url
        self._process = bench.enter_context(
            subprocess.Popen(
                ["node", str(Path(__file__).with_suffix(".js"))],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                text=True,
                env={**os.environ, "LC_ALL": "en_US.UTF-8"},
            )
        )

    def interpolate(
        self, dashboard: object, query: str, text: str, row: Mapping[str, str] | None = None
    ) -> str:
        """Fills in the variables of `text`, on a dashboard that was opened with `query`."""
        return self._call("interpolate", self._prometheus_url, dashboard, query, text, row or {})

    def display(self, config: Mapping[str, object], value: float) -> str:
        """Returns the text for `value` in a field that has these settings."""
        return self._call("display", config, value)

    def _call(self, *call: object) -> str:
        assert self._process.stdin
        assert self._process.stdout
        print(json.dumps(call), file=self._process.stdin, flush=True)
        answer = self._process.stdout.readline()
        assert answer, "grafana.js has failed"
        return str(json.loads(answer))
