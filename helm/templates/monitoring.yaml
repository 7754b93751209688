{{- /* The rules and dashboards are links to the repository's own, and are never run as templates. */}}
{{- if .Values.serviceMonitor.enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: {{ include "modrack.name" . }}
  labels:
    {{- include "modrack.labelsWith" (list . .Values.serviceMonitor.labels) | nindent 4 }}
spec:
  jobLabel: app.kubernetes.io/name
  selector:
    matchLabels:
      {{- include "modrack.selector" . | nindent 6 }}
      app.kubernetes.io/component: admin
  endpoints:
    - port: admin
      interval: {{ .Values.serviceMonitor.interval }}
      {{- $tls := .Values.tls | default dict }}
      {{- if $tls.existingSecret }}
      scheme: https
      tlsConfig:
        serverName: {{ quote $tls.serverName }}
        {{- with $tls.caKey }}
        ca:
          secret: { name: {{ quote $tls.existingSecret }}, key: {{ quote . }} }
        {{- end }}
      {{- end }}
      {{- /* The instance label is the pod's name, which stays the same when its address changes. */}}
      relabelings:
        - { action: replace, sourceLabels: [__meta_kubernetes_pod_name], targetLabel: instance }
{{- end }}
{{- if .Values.prometheusRule.enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: {{ include "modrack.name" . }}
  labels:
    {{- include "modrack.labelsWith" (list . .Values.prometheusRule.labels) | nindent 4 }}
spec:
  {{- .Files.Get "files/rules.yml" | required "files/rules.yml is missing from the chart" | nindent 2 }}
{{- /*
A pod that has gone is no longer a target, so its `up` is absent and not 0. Only the chart knows
which racks should exist. The labels are those that the ServiceMonitor gives.
*/}}
{{- if .Values.serviceMonitor.enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: {{ include "modrack.name" . }}-racks
  labels:
    {{- include "modrack.labelsWith" (list . .Values.prometheusRule.labels) | nindent 4 }}
spec:
  groups:
    - name: modrack-expected-racks
      rules:
        {{- range include "modrack.racks" . | fromJson }}
        - alert: ModrackRackDown
          expr: absent(up{job="modrack", namespace="{{ $.Release.Namespace }}", instance="{{ .fullName }}-0"})
          for: 1m
          labels: { severity: critical }
          annotations:
            summary: Rack {{ .fullName }}-0 has no pod that Prometheus can find
        {{- end }}
{{- end }}
{{- end }}
{{- if .Values.dashboards.enabled }}
{{- range $path, $_ := .Files.Glob "files/dashboards/*.json" }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  {{- /* A rack's name cannot have a dot, so this name never equals that of a rack's ConfigMap. */}}
  name: {{ include "modrack.name" $ }}.{{ base $path | trimSuffix ".json" }}
  labels:
    {{- include "modrack.labelsWith" (list $ $.Values.dashboards.labels) | nindent 4 }}
data:
  modrack-{{ base $path }}: {{ include "modrack.text" ($.Files.Get $path) }}
{{- end }}
{{- end }}
