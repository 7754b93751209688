// The parts of the API's answers that the page reads, for the type check.

export interface Rack {
  version: string;
  uptime_seconds: number;
  problems: string[];
  read_only: boolean;
  configuration: {valid: boolean, from_store: boolean};
}

export interface Light { label: string; state: string; activity?: number; meaning?: string }

export interface ModuleSummary {
  name: string;
  model: string;
  up: boolean;
  problems: string[];
  lights: Light[];
}

export interface Module extends ModuleSummary {
  registers: number;
  config_from: string;
  boot_age_seconds: number | null;
  link: Link | null;
  ports: Port[];
  points?: Point[];
  held_registers?: {start: number, count: number, reason: string}[];
}

export interface Link {
  kind: string;
  up: boolean;
  plc: string;
  answering: boolean;
  ports_stopped: boolean;
  awaits_configuration: boolean;
  configuration_errors: number[];
  good_transfers: number;
  failed_transfers: number;
  refusals: number;
}

export interface ErrorWord { code: number; meaning: string }

export interface Driver {
  name: string;
  actual_baud: number;
  transmitter: string;
  errors: Record<string, number> | null;
  differences: string[];
  pseudo_terminal: boolean;
}

export interface Port {
  name: string;
  role: string;
  protocol: string;
  transport: string;
  line?: { summary: string };
  driver?: Driver;
  enabled: boolean;
  up: boolean;
  problem: string | null;
  connections: number;
  queued: number;
  last_exception: ErrorWord | null;
  counters: Record<string, number>;
  text?: TextPort;
  faults: {cause: string, count: number, advice: string}[];
  slaves: {unit: number, state: string, answering: boolean | null}[];
  blocked_writes: BlockedWrite[];
  commands?: Command[];
}

export interface BlockedWrite {
  source: string;
  unit: number | null;
  write: string;
  count: number;
  age_seconds: number;
}

export interface TextPort {
  running_message: number | null;
  waiting: number;
  overran: boolean;
  paused: boolean;
  schedule_failing: number;
  schedule_held: number;
}

export interface CommandEntry {
  unit: number;
  function: number;
  address: number;
  count: number;
  db: number;
  when: string;
  every_seconds: number;
}

export interface Command {
  index: number;
  entry: CommandEntry | null;
  error: ErrorWord;
  healthy: boolean;
  held: boolean;
  hold_reason: string | null;
  never_sent: boolean;
  blocked: boolean;
  slow_interval_seconds: number | null;
  age_seconds: number | null;
  runs: number;
  failures: number;
}

export interface Point {
  name: string;
  db: number;
  type: string;
  value: number | null;
  unit: string;
  stale: boolean;
  stale_reason: string | null;
}

export interface Registers { start: number; values: number[] }

export interface Fault {
  time: string;
  cause: string;
  advice: string;
  detail: string;
  sent: string;
  received: string;
  count: number;
}

export interface Traffic {
  time: string;
  kind: string;
  text: string;
  client?: string;
  hex?: string;
  ascii?: string;
  fault?: boolean;
}

/** Describes a screen, using the data that was last loaded from the rack. */
export type Render = () => import("./dom.js").Child[];
