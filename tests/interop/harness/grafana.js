// Runs Grafana's own code for variables, links and numbers, without a Grafana server.
//
// Each line of standard input is a JSON list of a function's name and its arguments. The result is
// written to standard output as one line of JSON.

import Module, { createRequire } from "node:module";
import { createInterface } from "node:readline";

const require = createRequire(import.meta.url);
// Standard output is for the results alone.
console.log = console.error;

// Grafana's packages expect a browser when they load.
const { window } = new (require("jsdom").JSDOM)("", { url: "http://localhost/" });
for (const name of Object.getOwnPropertyNames(window)) {
  if (!(name in globalThis) || name === "CustomEvent") globalThis[name] = window[name];
}
globalThis.matchMedia = window.matchMedia = () => ({ addEventListener() {}, addListener() {} });
globalThis.IntersectionObserver = class {};

// These packages draw the page or talk to the server. They are large, and nothing here calls them.
const UNUSED = /^(@grafana\/(ui|runtime|e2e-selectors|plugin-compat)|react-router-dom)/;
const anything = new Proxy(function () {}, {
  get: (_, key) => (key === Symbol.toPrimitive ? () => "" : anything),
  apply: () => anything,
  construct: () => anything,
});
const load = Module._load;
Module._load = (name, ...rest) => (UNUSED.test(name) ? anything : load(name, ...rest));

const data = require("@grafana/data");
const scenes = require("@grafana/scenes");
const { from, lastValueFrom } = require("rxjs");
const theme = data.createTheme();

/** A `label_values` variable, which gets its options from Prometheus. */
class LabelVariable extends scenes.MultiValueVariable {
  getValueOptions() {
    return from(this.fetchOptions());
  }

  async fetchOptions() {
    const [, selector, label] = /^label_values\((.+), (\w+)\)$/.exec(this.state.query);
    const match = new URLSearchParams({ "match[]": scenes.sceneGraph.interpolate(this, selector) });
    const answer = await fetch(`${this.state.prometheus}/api/v1/label/${label}/values?${match}`);
    return (await answer.json()).data.map((value) => ({ value, label: value }));
  }
}

/** Returns the scene of a dashboard that has been opened with this query string. */
async function open(prometheus, dashboard, query) {
  const variables = dashboard.templating.list.map((variable) =>
    variable.type === "datasource"
      ? new scenes.CustomVariable({ name: variable.name, query: "other,chosen" })
      : new LabelVariable({
          ...variable,
          prometheus,
          isMulti: variable.multi,
          value: variable.current?.value ?? "",
          text: variable.current?.text ?? "",
          options: [],
        }),
  );
  const scene = new scenes.EmbeddedScene({
    $timeRange: new scenes.SceneTimeRange(),
    $variables: new scenes.SceneVariableSet({ variables }),
    body: new scenes.SceneCanvasText({ text: "" }),
  });
  scenes.sceneUtils.syncStateFromSearchParams(scene, new URLSearchParams(query));
  for (const variable of variables) await lastValueFrom(variable.validateAndUpdate());
  return scene;
}

const functions = {
  /** Fills in the variables of `text`. `row` has the labels of the table row that was clicked. */
  async interpolate(prometheus, dashboard, query, text, row) {
    const fields = Object.entries(row).map(([name, value]) => {
      const field = { name, type: "string", config: {}, values: [value] };
      return { ...field, display: data.getDisplayProcessor({ field, theme }) };
    });
    const scoped = { __dataContext: { value: { frame: { fields, length: 1 }, rowIndex: 0 } } };
    return scenes.sceneGraph.interpolate(await open(prometheus, dashboard, query), text, scoped);
  },

  /** Returns the text that a panel shows for a number. */
  display(config, value) {
    const field = { type: "number", config };
    return data.formattedValueToString(data.getDisplayProcessor({ field, theme })(value));
  },
};

for await (const line of createInterface({ input: process.stdin })) {
  const [name, ...values] = JSON.parse(line);
  process.stdout.write(`${JSON.stringify(await functions[name](...values))}\n`);
}
process.exit();
