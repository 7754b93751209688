# docs/guides/runbook.md has an entry under each alert's name.
groups:
  - name: modrack-rack
    rules:
      - alert: ModrackRackDown
        expr: up{job=~".*modrack.*"} == 0 or absent(up{job=~".*modrack.*"})
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: '{{ with $labels.instance }}Rack {{ . }} does not answer{{ else }}No rack is being scraped{{ end }}'

      - alert: ModrackRunningFromStore
        expr: modrack_config_from_store == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: 'Rack {{ $labels.instance }} started with invalid files and runs on its stored configuration'

      - alert: ModrackReloadRefused
        expr: modrack_config_last_reload_successful == 0 unless modrack_config_from_store == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: 'Rack {{ $labels.instance }} refused its changed files'

      - alert: ModrackRestartNeeded
        expr: modrack_config_needs_restart == 1
        for: 15m
        labels: {severity: info}
        annotations:
          summary: 'Rack {{ $labels.instance }} has a setting that waits for a restart'

      # The metric is 0 for a rack that has no certificate.
      - alert: ModrackCertificateExpiring
        expr: (modrack_certificate_expiry_timestamp_seconds > 0) - time() < 14 * 24 * 3600
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: 'The certificate of rack {{ $labels.instance }} {{ if gt $value 0.0 }}expires in {{ $value | humanizeDuration }}{{ else }}has expired{{ end }}'

      - alert: ModrackCredentialProblem
        expr: modrack_credential_problem == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: 'Rack {{ $labels.instance }} has a problem with its {{ $labels.credential }} file'

      - alert: ModrackReadOnly
        expr: modrack_read_only == 1
        for: 1h
        labels: {severity: info}
        annotations:
          summary: 'Rack {{ $labels.instance }} is read-only, and sends no write to any device'

      - alert: ModrackStoreFailing
        expr: modrack_store_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: 'Rack {{ $labels.instance }} cannot save to its disk'

      - alert: ModrackStoreDamaged
        expr: modrack_store_damaged == 1
        labels: {severity: critical}
        annotations:
          summary: 'Rack {{ $labels.instance }} found its store damaged; check the setpoints'

      # Ports, links and endpoints also restart to reopen a device or socket, so only their panics
      # count. The other actors restart only after a panic or a hang.
      - alert: ModrackActorCrashed
        expr: |
          increase(modrack_panics_total[15m]) > 0
          or sum without (module, actor) (increase(modrack_actor_restarts_total{actor!~"port|link|endpoint"}[15m])) > 0
        labels: {severity: warning}
        annotations:
          summary: 'Part of rack {{ $labels.instance }} panicked or hung'

      - alert: ModrackDescriptorsNearlyOut
        expr: process_open_fds / process_max_fds > 0.8 and on (instance) modrack_build_info
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: 'Rack {{ $labels.instance }} uses {{ $value | humanizePercentage }} of its file descriptors'

  # Keep these rules in order. The alert for a cause comes before the alerts for its symptoms, and
  # fires sooner. A symptom's alert is suppressed only while its cause's alert is firing. So a cause
  # that comes and goes too quickly to fire does not hide its symptoms.
  - name: modrack-modules
    rules:
      - alert: ModrackModuleDown
        expr: modrack_module_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: 'Module {{ $labels.module }} is down'

      - alert: ModrackBPFail
        expr: modrack_backplane_ports_stopped == 1 unless modrack_module_up == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: 'Module {{ $labels.module }} has lost its PLC and stopped its ports'

      - alert: ModrackPlcNotInRun
        expr: |
          modrack_backplane_up == 0
          unless on (instance, module) ALERTS{alertstate="firing", alertname=~"ModrackModuleDown|ModrackBPFail"}
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: 'The PLC of module {{ $labels.module }} is absent or not in Run'

      - alert: ModrackAwaitingConfiguration
        expr: |
          modrack_backplane_awaiting_configuration == 1
          unless on (instance, module) ALERTS{alertstate="firing", alertname=~"ModrackModuleDown|ModrackBPFail|ModrackPlcNotInRun"}
        for: 90s
        labels: {severity: warning}
        annotations:
          summary: 'Module {{ $labels.module }} has no valid configuration from its PLC'

      # The average also catches a port that keeps opening and closing.
      - alert: ModrackPortDown
        expr: |
          avg_over_time(modrack_port_up[1m]) <= 0.5
          unless on (instance, module) ALERTS{alertstate="firing", alertname=~"ModrackModuleDown|ModrackBPFail"}
        for: 90s
        labels: {severity: critical}
        annotations:
          summary: 'Port {{ $labels.port }} of module {{ $labels.module }} is down'

      # Finds the units that do not answer. The state alone is not enough: such a unit changes
      # between suspended (2) and polled, and without an error delay it is never suspended.
      # modrack_slave_up stays 0 throughout. A unit is left out if one of its commands succeeded in
      # the last minute, or if it is disabled (3).
      - record: modrack:unit_silent
        expr: |
          group without (command) (modrack_slave_state == 2 or modrack_slave_up == 0)
          unless ignoring (command) modrack_command_age_seconds < 60
          unless modrack_slave_state == 3

      # Unit 0 is the broadcast address, which never answers.
      - alert: ModrackLineSilent
        expr: |
          (count without (unit) (modrack:unit_silent{unit!="0"}) > 1)
            >= count without (unit) (modrack_slave_state{unit!="0"} != 3)
          unless on (instance, module) ALERTS{alertstate="firing", alertname=~"ModrackModuleDown|ModrackBPFail"}
          unless on (instance, module, port) ALERTS{alertstate="firing", alertname="ModrackPortDown"}
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: 'None of the {{ $value }} units on port {{ $labels.port }} of module {{ $labels.module }} answers'

      - alert: ModrackSlaveSuspended
        expr: |
          modrack:unit_silent
          unless on (instance, module) ALERTS{alertstate="firing", alertname=~"ModrackModuleDown|ModrackBPFail"}
          unless on (instance, module, port) ALERTS{alertstate="firing", alertname=~"ModrackPortDown|ModrackLineSilent"}
        for: 3m
        labels: {severity: warning}
        annotations:
          summary: 'Unit {{ $labels.unit }} on port {{ $labels.port }} of module {{ $labels.module }} does not answer'

      - alert: ModrackCommandFailing
        expr: |
          count without (command) (
            modrack_command_error != 0 unless modrack_command_held == 1 unless modrack_command_blocked == 1
          )
          unless modrack_slave_state == 3
          unless on (instance, module) ALERTS{alertstate="firing", alertname=~"ModrackModuleDown|ModrackBPFail"}
          unless on (instance, module, port) ALERTS{alertstate="firing", alertname=~"ModrackPortDown|ModrackLineSilent"}
          unless on (instance, module, port, unit) ALERTS{alertstate="firing", alertname="ModrackSlaveSuspended"}
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: 'Commands failing on port {{ $labels.port }} of module {{ $labels.module }}{{ with $labels.unit }}, unit {{ . }}{{ end }}: {{ $value }}'

      # Every try counts, so the alert shows a bad line even while the retries still succeed.
      - alert: ModrackErrorRateHigh
        expr: |
          (
            rate(modrack_port_errors_sent_total[5m]) + rate(modrack_port_errors_received_total[5m])
            + sum without (cause) (rate(modrack_port_faults_total{cause=~"no_reply|line_busy|no_cts|lost|stalled"}[5m]))
          ) > 0.05 * rate(modrack_port_requests_total[5m])
          unless on (instance, module) ALERTS{alertstate="firing", alertname=~"ModrackModuleDown|ModrackBPFail"}
          unless on (instance, module, port) ALERTS{alertstate="firing", alertname=~"ModrackPortDown|ModrackLineSilent|ModrackSlaveSuspended|ModrackCommandFailing"}
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: 'Over 5% of requests fail on port {{ $labels.port }} of module {{ $labels.module }}'

      # Because of the average, a list that is only just too slow raises one steady alert.
      - alert: ModrackListSlow
        expr: |
          avg_over_time((modrack_port_slow_commands > bool 0)[5m:]) > 0.5
          unless on (instance, module) ALERTS{alertstate="firing", alertname=~"ModrackModuleDown|ModrackBPFail"}
          unless on (instance, module, port) ALERTS{alertstate="firing", alertname=~"ModrackPortDown|ModrackLineSilent|ModrackSlaveSuspended"}
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: 'The list of port {{ $labels.port }} of module {{ $labels.module }} runs slower than asked'

      # The data of a write or a point may come from any port of its module, or from the PLC. So
      # almost any other alert of the module suppresses the next two.
      - alert: ModrackWriteHeld
        expr: |
          sum without (port, command, unit) (modrack_command_held == 1 or modrack_text_schedule_held > 0)
          unless on (instance, module) ALERTS{alertstate="firing", alertname=~"Modrack.+", alertname!~"ModrackErrorRateHigh|ModrackListSlow|ModrackWriteHeld|ModrackPointStale"}
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: 'Writes of module {{ $labels.module }} waiting for fresh data: {{ $value }}'

      - alert: ModrackPointStale
        expr: |
          count without (point) (modrack_point_stale == 1)
          unless on (instance, module) ALERTS{alertstate="firing", alertname=~"Modrack.+", alertname!~"ModrackErrorRateHigh|ModrackListSlow|ModrackPointStale"}
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: 'Stale points in module {{ $labels.module }}: {{ $value }}'
