"""Tests the Grafana dashboards and the alert rules.

Their queries run on a real Prometheus, which scrapes the demo and a rack with a missing device.
Grafana's own code fills in their links and formats their numbers.
"""

import itertools
import json
import re
import time
from collections.abc import Iterator
from typing import Any
from urllib.parse import parse_qs, urlencode

import pytest

from harness.bench import HOST, SUITE, Bench, run_tool, wait_for
from harness.grafana import Grafana
from harness.prometheus import CONFIG, Prometheus, load, rules
from harness.rack import BINARY, Rack, Table

ROOT = SUITE.parents[1]
DASHBOARDS = {path.stem: json.loads(path.read_text()) for path in ROOT.glob("dashboards/*.json")}
AWKWARD_NAME = 'Tank "3" (süd) \\ it\'s [a+b]|.*'
# These panels may have no data, because no fault has lasted long enough for an alert to fire.
MAY_BE_EMPTY = {"Alerts"}
GRID_COLUMNS = 24

# A choice gives the value of each dashboard variable. None stands for "All".
Choice = dict[str, str | None]
each_dashboard = pytest.mark.parametrize("name", ["fleet", "module", "port"])


@pytest.fixture(scope="module")
def prometheus(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Prometheus]:
    with Bench(tmp_path_factory.mktemp("dashboards")) as bench:
        demo = f"{HOST}:{bench.port()}"
        bench.spawn("demo", [BINARY, "demo", "--listen", demo], lambda: True)
        read = {"unit": 1, "function": 3, "address": 0, "db": 0, "every": "100ms"}
        commands = [read, {"unit": 1, "function": 6, "address": 0, "db": 1}]
        port = {"role": "master", "serial": str(bench.path("absent")), "commands": commands}
        module: Table = {
            "model": "mvi56-mcm",
            "ports": {AWKWARD_NAME: port},
            "points": {"p": {"db": 0}},
        }
        faulty = Rack(bench, {AWKWARD_NAME: module}, read_only=True)
        server = Prometheus(bench, [demo, f"{HOST}:{faulty.http_port}"])
        queries = [
            'count_over_time(modrack_point_value{module="mixer"}[1m]) > 2',
            "count_over_time(modrack:unit_silent[1m]) > 2",
        ]
        wait_for(
            lambda: [query for query in queries if not server.query(query)], [], "missing data"
        )
        yield server


@pytest.fixture(scope="module")
def grafana(prometheus: Prometheus, tmp_path_factory: pytest.TempPathFactory) -> Iterator[Grafana]:
    with Bench(tmp_path_factory.mktemp("grafana")) as bench:
        yield Grafana(bench, f"http://{HOST}:{prometheus.port}")


def substitute_variables(text: str, choice: Choice) -> str:
    """Replaces the variables in a query, as Grafana does.

    Grafana's default escaping is unsafe. So each variable must be in backquotes, and have the
    format `raw` or `regex`.
    """

    def value(match: re.Match[str]) -> str:
        chosen = choice[match[1]]
        if match[2] == "raw":
            assert chosen is not None, f"{match[0]} can be All"
            return chosen
        return ".*" if chosen is None else re.sub(r"[\\^$*+?.()|[\]{}/]", r"\\\g<0>", chosen)

    text = text.replace("$__rate_interval", "1m")
    variable = r"\$\{(\w+):(raw|regex)\}"
    assert "$" not in re.sub(f"`{variable}`", "", text), f"unquoted variable in {text}"
    return re.sub(variable, value, text)


def choices(server: Prometheus, dashboard: Any) -> list[Choice]:
    """Returns every combination of values that a user can select.

    The values that a variable offers depend on the variables before it.
    """
    found: list[Choice] = [{}]
    for variable in dashboard["templating"]["list"][1:]:
        query = re.fullmatch(r"label_values\((.+), (\w+)\)", variable["query"])
        assert query
        selector, label = query.groups()
        server.check_names(selector, [label])
        extended = []
        for choice in found:
            series = server.series(substitute_variables(selector, choice))
            values: set[str | None] = {labels[label] for labels in series}
            assert values, f"{variable['name']} offers nothing for {choice}"
            if variable.get("includeAll"):
                assert variable["allValue"] == ".*"
                values.add(None)
            extended += [{**choice, variable["name"]: value} for value in values]
        found = extended
    return found


def run_query(server: Prometheus, target: Any, choice: Choice) -> list[Any]:
    """Runs one query of a panel, and returns the series that it finds."""
    expression = substitute_variables(target["expr"], choice)
    now = time.time()
    if target.get("instant"):
        return server.query(expression)
    span = {"query": expression, "start": now - 30, "end": now, "step": 1}
    return list(server.api("query_range", span)["result"])


def overrides(panel: Any) -> list[Any]:
    return list(panel.get("fieldConfig", {}).get("overrides", []))


def links(panel: Any) -> list[str]:
    """Returns the URLs that a panel's fields link to."""
    settings = [setting for override in overrides(panel) for setting in override["properties"]]
    return [link["url"] for one in settings if one["id"] == "links" for link in one["value"]]


@each_dashboard
def test_every_query_finds_data(prometheus: Prometheus, name: str) -> None:
    offered = choices(prometheus, DASHBOARDS[name])
    for panel in DASHBOARDS[name]["panels"]:
        for target in panel.get("targets", []):
            legend = re.findall(r"\{\{(\w+)\}\}", target.get("legendFormat", ""))
            linked = re.findall(r"__data\.fields\.(\w+)", " ".join(links(panel)))
            prometheus.check_names(target["expr"], legend + linked)
            found = [one for choice in offered for one in run_query(prometheus, target, choice)]
            if panel["title"] not in MAY_BE_EMPTY:
                assert found, f"{panel['title']}: nothing from {target['expr']}"
                assert {*legend, *linked} <= {label for one in found for label in one["metric"]}
            if panel["type"] == "stat":
                assert all(len(run_query(prometheus, target, choice)) <= 1 for choice in offered)


@pytest.mark.parametrize(("name", "state"), [("module", "1"), ("port", "0")])
def test_an_awkward_name_selects_itself(prometheus: Prometheus, name: str, state: str) -> None:
    choice = next(
        one for one in choices(prometheus, DASHBOARDS[name]) if one["module"] == AWKWARD_NAME
    )
    [series] = run_query(prometheus, DASHBOARDS[name]["panels"][0]["targets"][0], choice)
    assert (series["metric"][name], series["value"][1]) == (AWKWARD_NAME, state)


@pytest.mark.parametrize(
    "wrong",
    [
        "modrack_port_upp",
        'modrack_module_up{port="1"}',
        'modrack_port_faults_total{cause=~"noise|nose"}',
        "sum by (prot) (modrack_port_up)",
        'ALERTS{alertname="ModrackNothing"}',
    ],
)
def test_a_wrong_name_is_noticed(prometheus: Prometheus, wrong: str) -> None:
    with pytest.raises(AssertionError, match=r"unknown|has no"):
        prometheus.check_names(wrong)


def test_every_rule_runs(prometheus: Prometheus) -> None:
    for rule in rules():
        summary = rule.get("annotations", {}).get("summary", "")
        prometheus.check_names(rule["expr"], re.findall(r"\$labels\.(\w+)", summary))
        prometheus.query(rule["expr"])

    def active(alerts: str) -> set[str]:
        found = prometheus.query(f'ALERTS{{alertname=~"Modrack({alerts})"}}')
        return {one["metric"].get("module", "") for one in found}

    assert AWKWARD_NAME in active("PortDown")
    assert prometheus.query('increase(modrack_actor_restarts_total{actor="port"}[1m]) > 0')
    assert not active("ActorCrashed|Store.*|Reload.*|Running.*|Restart.*|Descriptors.*")


@each_dashboard
def test_layout_and_links(name: str) -> None:
    dashboard = DASHBOARDS[name]
    panels = dashboard["panels"]
    variables = {
        other["uid"]: [variable["name"] for variable in other["templating"]["list"]]
        for other in DASHBOARDS.values()
    }
    assert dashboard["uid"] == f"modrack-{name}"
    assert variables[dashboard["uid"]][0] == "datasource"
    assert all(link["keepTime"] for link in dashboard["links"])
    assert all(other["tags"] == dashboard["tags"] for other in DASHBOARDS.values())
    assert len({panel["id"] for panel in panels}) == len(panels)

    taken: set[tuple[int, int]] = set()
    for panel in panels:
        x, y, w, h = (panel["gridPos"][key] for key in "xywh")
        cells = set(itertools.product(range(x, x + w), range(y, y + h)))
        assert x + w <= GRID_COLUMNS
        assert not cells & taken, f"{panel['title']} overlaps another panel"
        taken |= cells
        assert panel["type"] == "row" or panel["datasource"]["uid"] == "${datasource}"
        if panel["type"] == "table":
            columns = panel["transformations"][-1]["options"]
            names = {*columns["indexByName"], *columns.get("renameByName", {}).values()}
            assert {override["matcher"]["options"] for override in overrides(panel)} <= names
        for url in links(panel):
            path, _, query = url.partition("?")
            kept = re.findall(r"\$\{(\w+):queryparam\}", query)
            given = re.findall(r"var-(\w+)=\$\{__data\.fields\.\1:percentencode\}", query)
            assert set(kept) <= set(variables[dashboard["uid"]])
            needed = variables[path.removeprefix("/d/")]
            assert kept + given == [v for v in needed if v not in ("point", "one_instance")]
            assert query.endswith("&${__url_time_range}")


def top_links(name: str) -> list[str]:
    """Returns the URLs of the links at the top of a dashboard, with their variables unfilled."""
    urls = []
    for link in DASHBOARDS[name]["links"]:
        query = "${__all_variables}" if link.get("includeVars") else ""
        if link["type"] == "dashboards":
            assert link["tags"] == DASHBOARDS[name]["tags"]
            urls += [f"/d/modrack-{other}?{query}" for other in DASHBOARDS if other != name]
        else:
            urls.append(f"{link['url']}&{query}")
    return urls


def first_panel_at(prometheus: Prometheus, grafana: Grafana, url: str) -> list[Any]:
    """Opens a link, and returns the series of the dashboard's first panel."""
    path, _, query = url.partition("?")
    dashboard = DASHBOARDS[path.removeprefix("/d/modrack-")]
    assert grafana.interpolate(dashboard, query, "${datasource}") == "chosen"
    expression = dashboard["panels"][0]["targets"][0]["expr"]
    return prometheus.query(grafana.interpolate(dashboard, query, expression))


@each_dashboard
def test_the_links_at_the_top_open_dashboards_with_data(
    prometheus: Prometheus, grafana: Grafana, name: str
) -> None:
    racks = sorted({labels["instance"] for labels in prometheus.series("modrack_module_up")})
    selections = [[rack] for rack in racks]
    if name == "fleet":
        selections += [[], ["$__all"], racks]
    assert len(top_links(name)) == len(DASHBOARDS) - 1
    for selected, link in itertools.product(selections, top_links(name)):
        query = urlencode({"var-datasource": "chosen", "var-instance": selected}, doseq=True)
        url = grafana.interpolate(DASHBOARDS[name], query, link)
        assert first_panel_at(prometheus, grafana, url), f"{selected} leads to {url}"
        [rack] = parse_qs(url.partition("?")[2])["var-instance"]
        assert rack in (set(selected) & set(racks) or racks)


def test_the_links_in_the_fleets_tables_open_their_row_when_all_racks_are_chosen(
    prometheus: Prometheus, grafana: Grafana
) -> None:
    fleet = DASHBOARDS["fleet"]
    urls = {url for panel in fleet["panels"] for url in links(panel)}
    for row, link in itertools.product(prometheus.series("modrack_port_up"), urls):
        url = grafana.interpolate(fleet, "var-datasource=chosen&var-instance=$__all", link, row)
        [series] = first_panel_at(prometheus, grafana, url)
        shown = {label: value for label, value in series["metric"].items() if label != "__name__"}
        assert shown.items() <= row.items()


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (1234.57, "1,234.57"),
        (42, "42"),
        (-0.000125, "-0.000125"),
        (3 * 0.1, "0.3"),
        (4294967295, "4,294,967,295"),
    ],
)
def test_a_point_keeps_its_decimals(grafana: Grafana, value: float, text: str) -> None:
    panels = [panel for dashboard in DASHBOARDS.values() for panel in dashboard["panels"]]
    with_points = [panel for panel in panels if "modrack_point_value" in json.dumps(panel)]
    assert with_points
    for panel in with_points:
        config = dict(panel["fieldConfig"]["defaults"])
        for override in overrides(panel):
            if override["matcher"]["options"] == "Reading":
                config |= {setting["id"]: setting["value"] for setting in override["properties"]}
        assert grafana.display(config, value) == text, panel["title"]


def test_the_data_source_knows_the_scrape_interval() -> None:
    [source] = load(ROOT / "dashboards/provisioning/datasources/modrack.yml")["datasources"]
    scraping = load(CONFIG / "prometheus.yml")["global"]
    assert source["jsonData"]["timeInterval"] == scraping["scrape_interval"]


@pytest.mark.parametrize(
    "command", ["check config prometheus.yml", "test rules rules_test.yml"], ids=["config", "rules"]
)
def test_promtool_passes(command: str) -> None:
    *words, file = command.split()
    status, output = run_tool("promtool", *words, str(CONFIG / file))
    assert status == 0, output


def test_rules_tests_and_runbook_match() -> None:
    alerts = [rule for rule in rules() if "alert" in rule]
    entries = re.findall(r"^## (.+)\n\n(\w+)", (ROOT / "docs/guides/runbook.md").read_text(), re.M)
    assert entries == [(rule["alert"], rule["labels"]["severity"].title()) for rule in alerts]
    assert all(rule["annotations"]["summary"] for rule in alerts)

    tests = load(CONFIG / "rules_test.yml")["tests"]
    cases = [case for test in tests for case in test["alert_rule_test"]]
    tested = {(case["alertname"], bool(case["exp_alerts"])) for case in cases}
    assert tested == {(rule["alert"], fires) for rule in alerts for fires in (True, False)}
