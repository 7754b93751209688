# promtool test rules config/prometheus/rules_test.yml
rule_files: [rules.yml]
evaluation_interval: 15s

tests:
  - name: a rack misses one scrape, then dies
    interval: 15s
    input_series:
      - {series: 'up{job="modrack", instance="pc"}', values: 1 0 1 1 0x20}
      - {series: 'up{job="node", instance="other"}', values: 0x24}
    alert_rule_test:
      - {eval_time: 45s, alertname: ModrackRackDown, exp_alerts: []}
      - eval_time: 3m
        alertname: ModrackRackDown
        exp_alerts:
          - exp_labels: {severity: critical, job: modrack, instance: pc}
            exp_annotations: {summary: 'Rack pc does not answer'}

  - name: no job is named for modrack
    interval: 1m
    input_series:
      - {series: 'up{job="node"}', values: 1x5}
    alert_rule_test:
      - eval_time: 2m
        alertname: ModrackRackDown
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: 'No rack is being scraped'}

  - name: the files are invalid at start, then fixed, then invalid again
    interval: 1m
    input_series:
      - {series: 'modrack_config_from_store{instance="pc"}', values: 1x9 0x20}
      - {series: 'modrack_config_last_reload_successful{instance="pc"}', values: 0x9 1x4 0x15}
    alert_rule_test:
      - eval_time: 9m
        alertname: ModrackRunningFromStore
        exp_alerts:
          - exp_labels: {severity: warning, instance: pc}
            exp_annotations: {summary: 'Rack pc started with invalid files and runs on its stored configuration'}
      - {eval_time: 9m, alertname: ModrackReloadRefused, exp_alerts: []}
      - {eval_time: 17m, alertname: ModrackReloadRefused, exp_alerts: []}
      - {eval_time: 17m, alertname: ModrackRunningFromStore, exp_alerts: []}
      - eval_time: 21m
        alertname: ModrackReloadRefused
        exp_alerts:
          - exp_labels: {severity: warning, instance: pc}
            exp_annotations: {summary: 'Rack pc refused its changed files'}

  - name: a certificate is near its end and is renewed, another expires, and one rack has none
    interval: 1m
    input_series:
      # The tests' clock starts at 0, and 1209720 is 14 days and two minutes.
      - {series: 'modrack_certificate_expiry_timestamp_seconds{instance="pc"}', values: 1209720x20 9000000x4}
      - {series: 'modrack_certificate_expiry_timestamp_seconds{instance="old"}', values: _x8 60x16}
      - {series: 'modrack_certificate_expiry_timestamp_seconds{instance="plain"}', values: 0x25}
    alert_rule_test:
      - {eval_time: 16m, alertname: ModrackCertificateExpiring, exp_alerts: []}
      - eval_time: 20m
        alertname: ModrackCertificateExpiring
        exp_alerts:
          - exp_labels: {severity: warning, instance: pc}
            exp_annotations: {summary: 'The certificate of rack pc expires in 13d 23h 42m 0s'}
      - eval_time: 24m
        alertname: ModrackCertificateExpiring
        exp_alerts:
          - exp_labels: {severity: warning, instance: old}
            exp_annotations: {summary: 'The certificate of rack old has expired'}

  - name: a key is replaced a moment after its certificate, and later a wrong one is installed
    interval: 1m
    input_series:
      - {series: 'modrack_credential_problem{instance="pc", credential="certificate"}', values: 0 1 0x7 1x10}
      - {series: 'modrack_credential_problem{instance="pc", credential="token"}', values: 0x20}
    alert_rule_test:
      - {eval_time: 8m, alertname: ModrackCredentialProblem, exp_alerts: []}
      - eval_time: 16m
        alertname: ModrackCredentialProblem
        exp_alerts:
          - exp_labels: {severity: warning, instance: pc, credential: certificate}
            exp_annotations: {summary: 'Rack pc has a problem with its certificate file'}

  - name: a setting waits for a restart
    interval: 1m
    input_series:
      - {series: 'modrack_config_needs_restart{instance="pc"}', values: 1x20}
    alert_rule_test:
      - {eval_time: 10m, alertname: ModrackRestartNeeded, exp_alerts: []}
      - eval_time: 16m
        alertname: ModrackRestartNeeded
        exp_alerts:
          - exp_labels: {severity: info, instance: pc}
            exp_annotations: {summary: 'Rack pc has a setting that waits for a restart'}

  - name: the disk fails, and the next start finds damage
    interval: 1m
    input_series:
      - {series: 'modrack_store_up{instance="pc"}', values: 1 1 0x4 1x3}
      - {series: 'modrack_store_damaged{instance="pc"}', values: 0x6 1x3}
    alert_rule_test:
      - {eval_time: 2m30s, alertname: ModrackStoreFailing, exp_alerts: []}
      - {eval_time: 2m30s, alertname: ModrackStoreDamaged, exp_alerts: []}
      - eval_time: 4m
        alertname: ModrackStoreFailing
        exp_alerts:
          - exp_labels: {severity: critical, instance: pc}
            exp_annotations: {summary: 'Rack pc cannot save to its disk'}
      - eval_time: 8m
        alertname: ModrackStoreDamaged
        exp_alerts:
          - exp_labels: {severity: critical, instance: pc}
            exp_annotations: {summary: 'Rack pc found its store damaged; check the setpoints'}

  - name: a panic or a hang counts as a crash, but reopening a port does not
    interval: 1m
    input_series:
      - {series: 'modrack_actor_restarts_total{instance="pc", module="m", actor="port"}', values: 0+12x40}
      - {series: 'modrack_actor_restarts_total{instance="pc", module="m", actor="link"}', values: 0+600x40}
      - {series: 'modrack_actor_restarts_total{instance="pc", module="m", actor="shard"}', values: 0x29 1x10}
      - {series: 'modrack_panics_total{instance="pc"}', values: 0x9 1x30}
    alert_rule_test:
      - {eval_time: 9m, alertname: ModrackActorCrashed, exp_alerts: []}
      - eval_time: 11m
        alertname: ModrackActorCrashed
        exp_alerts:
          - exp_labels: {severity: warning, instance: pc}
            exp_annotations: {summary: 'Part of rack pc panicked or hung'}
      - {eval_time: 28m, alertname: ModrackActorCrashed, exp_alerts: []}
      - eval_time: 31m
        alertname: ModrackActorCrashed
        exp_alerts:
          - exp_labels: {severity: warning, instance: pc}
            exp_annotations: {summary: 'Part of rack pc panicked or hung'}

  - name: descriptors run out, in a rack and in another program
    interval: 1m
    input_series:
      - {series: 'modrack_build_info{instance="pc"}', values: 1x20}
      - {series: 'process_open_fds{instance="pc"}', values: 500x9 900x10}
      - {series: 'process_max_fds{instance="pc"}', values: 1000x20}
      - {series: 'process_open_fds{instance="other"}', values: 999x20}
      - {series: 'process_max_fds{instance="other"}', values: 1000x20}
    alert_rule_test:
      - {eval_time: 9m, alertname: ModrackDescriptorsNearlyOut, exp_alerts: []}
      - eval_time: 16m
        alertname: ModrackDescriptorsNearlyOut
        exp_alerts:
          - exp_labels: {severity: warning, instance: pc}
            exp_annotations: {summary: 'Rack pc uses 90% of its file descriptors'}

  - name: a module that is down raises one alert
    interval: 1m
    input_series:
      - {series: 'modrack_module_up{module="m"}', values: 0x30}
      - {series: 'modrack_backplane_up{module="m"}', values: 0x30}
      - {series: 'modrack_backplane_ports_stopped{module="m"}', values: 1x30}
      - {series: 'modrack_port_up{module="m", port="a"}', values: 0x30}
      - {series: 'modrack_point_stale{module="m", point="level"}', values: 1x30}
    alert_rule_test:
      - {eval_time: 30s, alertname: ModrackModuleDown, exp_alerts: []}
      - eval_time: 1m
        alertname: ModrackModuleDown
        exp_alerts:
          - exp_labels: {severity: critical, module: m}
            exp_annotations: {summary: 'Module m is down'}
      - {eval_time: 1m, alertname: ModrackBPFail, exp_alerts: []}
      - {eval_time: 1m, alertname: ModrackPlcNotInRun, exp_alerts: []}
      - {eval_time: 20m, alertname: ModrackPortDown, exp_alerts: []}
      - {eval_time: 20m, alertname: ModrackPointStale, exp_alerts: []}

  - name: BPFail raises one alert, and the recovery raises none
    interval: 1m
    input_series:
      - {series: 'modrack_backplane_up{module="m"}', values: 0x14 1x15}
      - {series: 'modrack_backplane_ports_stopped{module="m"}', values: 1x14 0x15}
      - {series: 'modrack_backplane_awaiting_configuration{module="m"}', values: 1x14 0x15}
      - {series: 'modrack_port_up{module="m", port="a"}', values: 0x14 1x15}
      - {series: 'modrack_command_held{module="m", port="a", unit="1", command="0"}', values: 1x14 0x15}
    alert_rule_test:
      - eval_time: 1m
        alertname: ModrackBPFail
        exp_alerts:
          - exp_labels: {severity: critical, module: m}
            exp_annotations: {summary: 'Module m has lost its PLC and stopped its ports'}
      - {eval_time: 14m, alertname: ModrackPlcNotInRun, exp_alerts: []}
      - {eval_time: 14m, alertname: ModrackAwaitingConfiguration, exp_alerts: []}
      - {eval_time: 14m, alertname: ModrackPortDown, exp_alerts: []}
      - {eval_time: 14m, alertname: ModrackWriteHeld, exp_alerts: []}
      - {eval_time: 16m30s, alertname: ModrackBPFail, exp_alerts: []}
      - {eval_time: 16m30s, alertname: ModrackPortDown, exp_alerts: []}

  - name: the PLC is in Program, then runs a ladder that sends no configuration
    interval: 1m
    input_series:
      - {series: 'modrack_backplane_up{module="m"}', values: 0x14 1x15}
      - {series: 'modrack_backplane_awaiting_configuration{module="m"}', values: 1x30}
      - {series: 'modrack_point_stale{module="m", point="level"}', values: 1x30}
    alert_rule_test:
      - eval_time: 14m
        alertname: ModrackPlcNotInRun
        exp_alerts:
          - exp_labels: {severity: critical, module: m}
            exp_annotations: {summary: 'The PLC of module m is absent or not in Run'}
      - {eval_time: 14m, alertname: ModrackAwaitingConfiguration, exp_alerts: []}
      - {eval_time: 14m, alertname: ModrackPointStale, exp_alerts: []}
      - eval_time: 30m
        alertname: ModrackAwaitingConfiguration
        exp_alerts:
          - exp_labels: {severity: warning, module: m}
            exp_annotations: {summary: 'Module m has no valid configuration from its PLC'}
      - {eval_time: 30m, alertname: ModrackPlcNotInRun, exp_alerts: []}
      - {eval_time: 30m, alertname: ModrackPointStale, exp_alerts: []}

  - name: an unplugged adapter raises one alert
    interval: 1m
    input_series:
      - {series: 'modrack_port_up{module="m", port="a"}', values: 0x30}
      - {series: 'modrack_slave_state{module="m", port="a", unit="1"}', values: 2x30}
      - {series: 'modrack_slave_state{module="m", port="a", unit="2"}', values: 2x30}
      - {series: 'modrack_command_error{module="m", port="a", unit="1", command="0"}', values: -2x30}
      - {series: 'modrack_point_stale{module="m", point="level"}', values: 1x30}
    alert_rule_test:
      - eval_time: 2m
        alertname: ModrackPortDown
        exp_alerts:
          - exp_labels: {severity: critical, module: m, port: a}
            exp_annotations: {summary: 'Port a of module m is down'}
      - {eval_time: 20m, alertname: ModrackLineSilent, exp_alerts: []}
      - {eval_time: 20m, alertname: ModrackSlaveSuspended, exp_alerts: []}
      - {eval_time: 20m, alertname: ModrackCommandFailing, exp_alerts: []}
      - {eval_time: 20m, alertname: ModrackPointStale, exp_alerts: []}

  - name: a port closes once for a moment, and later keeps closing
    interval: 15s
    input_series:
      - {series: 'modrack_port_up{module="m", port="a"}', values: 1x7 0 1x7 0 0 0 1 0 0 0 1 0 0 0 1 0 0 0 1}
    alert_rule_test:
      - {eval_time: 3m30s, alertname: ModrackPortDown, exp_alerts: []}
      - eval_time: 7m45s
        alertname: ModrackPortDown
        exp_alerts:
          - exp_labels: {severity: critical, module: m, port: a}
            exp_annotations: {summary: 'Port a of module m is down'}

  - name: a cut cable raises one alert
    interval: 1m
    input_series:
      - {series: 'modrack_slave_state{module="m", port="a", unit="0"}', values: 1x30}
      - {series: 'modrack_slave_state{module="m", port="a", unit="1"}', values: 1x30}
      - {series: 'modrack_slave_state{module="m", port="a", unit="2"}', values: 2x30}
      - {series: 'modrack_slave_state{module="m", port="a", unit="3"}', values: 3x30}
      - {series: 'modrack_slave_up{module="m", port="a", unit="1"}', values: 0x30}
      - {series: 'modrack_command_error{module="m", port="a", unit="1", command="0"}', values: -11x30}
      - {series: 'modrack_command_error{module="m", port="a", unit="2", command="1"}', values: -11x30}
      - {series: 'modrack_point_stale{module="m", point="level"}', values: 1x30}
    alert_rule_test:
      - eval_time: 2m
        alertname: ModrackLineSilent
        exp_alerts:
          - exp_labels: {severity: critical, module: m, port: a}
            exp_annotations: {summary: 'None of the 2 units on port a of module m answers'}
      - {eval_time: 20m, alertname: ModrackSlaveSuspended, exp_alerts: []}
      - {eval_time: 20m, alertname: ModrackCommandFailing, exp_alerts: []}
      - {eval_time: 20m, alertname: ModrackPointStale, exp_alerts: []}

  - name: a dead unit that flaps between polled and suspended raises one steady alert
    interval: 1m
    input_series:
      - {series: 'modrack_slave_state{module="m", port="a", unit="1"}', values: 1x30}
      - {series: 'modrack_slave_state{module="m", port="a", unit="2"}', values: 1 2 2 1 2 1 2 2 1 2 1 2 2 1 2 1 2}
      - {series: 'modrack_slave_up{module="m", port="a", unit="2"}', values: 0x30}
      - {series: 'modrack_command_error{module="m", port="a", unit="2", command="0"}', values: -11x30}
      - {series: 'modrack_command_age_seconds{module="m", port="a", unit="2", command="0"}', values: 0+60x30}
      - {series: 'modrack_port_requests_total{module="m", port="a"}', values: 0+600x30}
      - {series: 'modrack_port_errors_sent_total{module="m", port="a"}', values: 0x30}
      - {series: 'modrack_port_errors_received_total{module="m", port="a"}', values: 0x30}
      - {series: 'modrack_port_faults_total{module="m", port="a", cause="no_reply"}', values: 0+100x30}
      - {series: 'modrack_point_stale{module="m", point="level"}', values: 1x30}
    alert_rule_test:
      - {eval_time: 3m, alertname: ModrackSlaveSuspended, exp_alerts: []}
      - eval_time: 5m
        alertname: ModrackSlaveSuspended
        exp_alerts:
          - exp_labels: {severity: warning, module: m, port: a, unit: "2"}
            exp_annotations: {summary: 'Unit 2 on port a of module m does not answer'}
      - eval_time: 15m
        alertname: ModrackSlaveSuspended
        exp_alerts:
          - exp_labels: {severity: warning, module: m, port: a, unit: "2"}
            exp_annotations: {summary: 'Unit 2 on port a of module m does not answer'}
      - {eval_time: 15m, alertname: ModrackLineSilent, exp_alerts: []}
      - {eval_time: 15m, alertname: ModrackCommandFailing, exp_alerts: []}
      - {eval_time: 15m, alertname: ModrackErrorRateHigh, exp_alerts: []}
      - {eval_time: 15m, alertname: ModrackPointStale, exp_alerts: []}

  - name: a unit that ignores one command and answers another is alive
    interval: 1m
    input_series:
      - {series: 'modrack_slave_state{module="m", port="a", unit="1"}', values: 2x30}
      - {series: 'modrack_command_error{module="m", port="a", unit="1", command="0"}', values: -11x30}
      - {series: 'modrack_command_age_seconds{module="m", port="a", unit="1", command="1"}', values: 3x30}
    alert_rule_test:
      - {eval_time: 4m, alertname: ModrackCommandFailing, exp_alerts: []}
      - {eval_time: 4m, alertname: ModrackSlaveSuspended, exp_alerts: []}
      - eval_time: 6m
        alertname: ModrackCommandFailing
        exp_alerts:
          - exp_labels: {severity: warning, module: m, port: a, unit: "1"}
            exp_annotations: {summary: 'Commands failing on port a of module m, unit 1: 1'}

  - name: exceptions to two commands raise one alert
    interval: 1m
    input_series:
      - {series: 'modrack_command_error{module="m", port="a", unit="1", command="0"}', values: 2x30}
      - {series: 'modrack_command_error{module="m", port="a", unit="1", command="1"}', values: 3x30}
      - {series: 'modrack_port_requests_total{module="m", port="a"}', values: 0+600x30}
      - {series: 'modrack_port_errors_sent_total{module="m", port="a"}', values: 0x30}
      - {series: 'modrack_port_errors_received_total{module="m", port="a"}', values: 0+300x30}
      - {series: 'modrack_port_faults_total{module="m", port="a", cause="stalled"}', values: 0x30}
      - {series: 'modrack_point_stale{module="m", point="level"}', values: 1x30}
    alert_rule_test:
      - eval_time: 20m
        alertname: ModrackCommandFailing
        exp_alerts:
          - exp_labels: {severity: warning, module: m, port: a, unit: "1"}
            exp_annotations: {summary: 'Commands failing on port a of module m, unit 1: 2'}
      - {eval_time: 20m, alertname: ModrackSlaveSuspended, exp_alerts: []}
      - {eval_time: 20m, alertname: ModrackErrorRateHigh, exp_alerts: []}
      - {eval_time: 20m, alertname: ModrackPointStale, exp_alerts: []}

  - name: the PLC sent an invalid command
    interval: 1m
    input_series:
      - {series: 'modrack_command_error{module="m", port="a", command="0"}', values: -45x30}
    alert_rule_test:
      - eval_time: 6m
        alertname: ModrackCommandFailing
        exp_alerts:
          - exp_labels: {severity: warning, module: m, port: a}
            exp_annotations: {summary: 'Commands failing on port a of module m: 1'}
      - {eval_time: 6m, alertname: ModrackSlaveSuspended, exp_alerts: []}

  - name: one port fails 10% of its requests, one 1%, and one is idle
    interval: 1m
    input_series:
      - {series: 'modrack_port_requests_total{module="m", port="a"}', values: 0+600x30}
      - {series: 'modrack_port_errors_sent_total{module="m", port="a"}', values: 0x30}
      - {series: 'modrack_port_errors_received_total{module="m", port="a"}', values: 0+30x30}
      - {series: 'modrack_port_faults_total{module="m", port="a", cause="no_reply"}', values: 0+30x30}
      - {series: 'modrack_port_requests_total{module="m", port="b"}', values: 0+600x30}
      - {series: 'modrack_port_errors_sent_total{module="m", port="b"}', values: 0+6x30}
      - {series: 'modrack_port_errors_received_total{module="m", port="b"}', values: 0x30}
      - {series: 'modrack_port_faults_total{module="m", port="b", cause="stalled"}', values: 0x30}
      - {series: 'modrack_port_requests_total{module="m", port="c"}', values: 0x30}
      - {series: 'modrack_port_errors_sent_total{module="m", port="c"}', values: 0x30}
      - {series: 'modrack_port_errors_received_total{module="m", port="c"}', values: 0x30}
      - {series: 'modrack_port_faults_total{module="m", port="c", cause="stalled"}', values: 0x30}
    alert_rule_test:
      - {eval_time: 9m, alertname: ModrackErrorRateHigh, exp_alerts: []}
      - eval_time: 15m
        alertname: ModrackErrorRateHigh
        exp_alerts:
          - exp_labels: {severity: warning, module: m, port: a}
            exp_annotations: {summary: 'Over 5% of requests fail on port a of module m'}

  - name: a disabled unit is not a fault, but what depends on it is reported
    interval: 1m
    input_series:
      - {series: 'modrack_slave_state{module="m", port="a", unit="1"}', values: 3x30}
      - {series: 'modrack_command_error{module="m", port="a", unit="1", command="0"}', values: -11x30}
      - {series: 'modrack_command_held{module="m", port="b", unit="5", command="0"}', values: 1x14 0x15}
      - {series: 'modrack_point_stale{module="m", point="level"}', values: 1x30}
    alert_rule_test:
      - {eval_time: 9m, alertname: ModrackWriteHeld, exp_alerts: []}
      - eval_time: 14m
        alertname: ModrackWriteHeld
        exp_alerts:
          - exp_labels: {severity: warning, module: m}
            exp_annotations: {summary: 'Writes of module m waiting for fresh data: 1'}
      - {eval_time: 14m, alertname: ModrackSlaveSuspended, exp_alerts: []}
      - {eval_time: 14m, alertname: ModrackCommandFailing, exp_alerts: []}
      - {eval_time: 14m, alertname: ModrackPointStale, exp_alerts: []}
      - eval_time: 26m
        alertname: ModrackPointStale
        exp_alerts:
          - exp_labels: {severity: warning, module: m}
            exp_annotations: {summary: 'Stale points in module m: 1'}

  - name: a held write is reported as held, and a blocked one only by the rack's own alert
    interval: 1m
    input_series:
      - {series: 'modrack_read_only{instance="pc"}', values: 1x70}
      - {series: 'modrack_slave_state{module="m", port="a", unit="1"}', values: 1x70}
      - {series: 'modrack_command_error{module="m", port="a", unit="1", command="0"}', values: -2x70}
      - {series: 'modrack_command_held{module="m", port="a", unit="1", command="0"}', values: 1x70}
      - {series: 'modrack_command_error{module="m", port="a", unit="1", command="1"}', values: -2x70}
      - {series: 'modrack_command_blocked{module="m", port="a", unit="1", command="1"}', values: 1x70}
      - {series: 'modrack_text_schedule_held{module="m", port="b"}', values: 2x70}
    alert_rule_test:
      - {eval_time: 15m, alertname: ModrackSlaveSuspended, exp_alerts: []}
      - {eval_time: 15m, alertname: ModrackCommandFailing, exp_alerts: []}
      - {eval_time: 15m, alertname: ModrackReadOnly, exp_alerts: []}
      - eval_time: 15m
        alertname: ModrackWriteHeld
        exp_alerts:
          - exp_labels: {severity: warning, module: m}
            exp_annotations: {summary: 'Writes of module m waiting for fresh data: 3'}
      - eval_time: 65m
        alertname: ModrackReadOnly
        exp_alerts:
          - exp_labels: {severity: info, instance: pc}
            exp_annotations: {summary: 'Rack pc is read-only, and sends no write to any device'}

  - name: one list is slow most of the time, and another now and then
    interval: 1m
    input_series:
      - {series: 'modrack_port_slow_commands{module="m", port="a"}', values: 3 3 3 3 0 3 3 3 3 0 3 3 3 3 0 3}
      - {series: 'modrack_port_slow_commands{module="m", port="b"}', values: 0 0 0 1 0 0 0 0 1 0 0 0 0 1 0 0}
    alert_rule_test:
      - {eval_time: 5m, alertname: ModrackListSlow, exp_alerts: []}
      - eval_time: 14m
        alertname: ModrackListSlow
        exp_alerts:
          - exp_labels: {severity: warning, module: m, port: a}
            exp_annotations: {summary: 'The list of port a of module m runs slower than asked'}

  - name: a cause on one PC hides nothing on another
    interval: 1m
    input_series:
      - {series: 'modrack_module_up{instance="other", module="m"}', values: 0x30}
      - {series: 'modrack_port_up{instance="pc", module="m", port="a"}', values: 0x30}
    alert_rule_test:
      - eval_time: 5m
        alertname: ModrackPortDown
        exp_alerts:
          - exp_labels: {severity: critical, instance: pc, module: m, port: a}
            exp_annotations: {summary: 'Port a of module m is down'}
