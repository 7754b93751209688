{{/*
Returns a table as JSON with its keys in lower case, because modrack accepts keys in any case.
A value that is not a table gives an empty table, and modrack itself refuses it later.
*/}}
{{- define "modrack.table" -}}
{{- $table := dict }}
{{- if kindIs "map" . }}
  {{- range $key, $value := . }}{{ $_ := set $table (lower $key) $value }}{{ end }}
{{- end }}
{{- toJson $table }}
{{- end }}

{{/* Returns "true" if this Helm can read TOML, which came with 3.17. Takes the root. */}}
{{- define "modrack.readsToml" -}}
{{- $version := semver .Capabilities.HelmVersion.Version }}
{{- if or (gt $version.Major 3) (ge $version.Minor 17) }}true{{ end }}
{{- end }}

{{/*
Returns a rack's enabled ports and links as JSON, and refuses a rack.tls in its files. Takes a list
of the rack's name, the root and the rack. With a Helm that cannot read TOML, the list is empty.
*/}}
{{- define "modrack.wires" -}}
{{- $root := index . 1 }}
{{- $wires := list }}
{{- range $file, $text := ternary (last .).files dict (eq (include "modrack.readsToml" $root) "true") }}
  {{- /* An older Helm refuses the whole chart if a template names fromToml, so it is in a string. */}}
  {{- $toml := tpl "{{ fromToml .text | toYaml | b64enc }}" (dict "text" $text "Template" $root.Template) | b64dec | fromYaml }}
  {{- if and (hasSuffix ".toml" $file) (kindIs "string" $toml.Error) }}
    {{- fail (printf "rack %s: %s is not valid TOML: %s" (first $) $file $toml.Error) }}
  {{- end }}
  {{- range $key, $modules := $toml }}
    {{- if and (eq (lower $key) "rack") (hasKey (include "modrack.table" $modules | fromJson) "tls") }}
      {{- fail (printf "rack %s: the probes would fail with rack.tls; remove it, and set the chart's tls.existingSecret" (first $)) }}
    {{- end }}
    {{- if and (eq (lower $key) "modules") (kindIs "map" $modules) }}
      {{- range $modules }}
        {{- $module := include "modrack.table" . | fromJson }}
        {{- $tables := list $module.backplane }}
        {{- if kindIs "map" $module.ports }}{{ $tables = concat $tables (values $module.ports) }}{{ end }}
        {{- range $tables }}
          {{- $wire := include "modrack.table" . | fromJson }}
          {{- if ne (toString $wire.enabled) "false" }}{{ $wires = append $wires $wire }}{{ end }}
        {{- end }}
      {{- end }}
    {{- end }}
  {{- end }}
{{- end }}
{{- toJson $wires }}
{{- end }}

{{/* Refuses racks that could not run, or would share a device, volume or TCP port. Takes the root. */}}
{{- define "modrack.check" -}}
{{- $owners := dict }}
{{- $listeners := dict }}
{{- range $name, $rack := include "modrack.racks" . | fromJson }}
  {{- /* A pod's revision label is this name and 11 more characters, and its limit is 63. */}}
  {{- if gt (len $rack.fullName) 52 }}
    {{- fail (printf "rack %s: the name %s is over 52 characters; shorten the rack's or the release's" $name $rack.fullName) }}
  {{- end }}
  {{- /* Kubernetes limits a ConfigMap to 1 MiB. */}}
  {{- if gt (values $rack.files | join "" | len) 1048576 }}
    {{- fail (printf "rack %s: its files come to over 1 MiB; divide the modules between racks" $name) }}
  {{- end }}
  {{- if and (not $rack.node) (or $rack.hostNetwork (ne $rack.serial "none")) }}
    {{- fail (printf "rack %s: serial devices and hostNetwork belong to one node; set node" $name) }}
  {{- end }}

  {{- $claims := list }}
  {{- with $rack.state.existingClaim }}{{ $claims = append $claims (printf "the volume claim %s" .) }}{{ end }}
  {{- $addresses := list (printf "0.0.0.0:%d" (int $rack.adminPort)) }}
  {{- range include "modrack.wires" (list $name $ $rack) | fromJsonArray }}
    {{- with .serial }}
      {{- if eq $rack.serial "none" }}
        {{- fail (printf "rack %s: its pod could not open %v; set serial to host or plugin" $name .) }}
      {{- end }}
      {{- $claims = append $claims (printf "%s on node %s" (toString . | clean) $rack.node) }}
    {{- end }}
    {{- if and (not $rack.hostNetwork) (eq (toString .link | lower | replace "_" "-") "ethernet-ip") }}
      {{- fail (printf "rack %s: EtherNet/IP needs the node's own address; set hostNetwork" $name) }}
    {{- end }}
    {{- with .listen }}{{ $addresses = append $addresses (toString .) }}{{ end }}
  {{- end }}

  {{- range uniq $claims }}
    {{- if hasKey $owners . }}
      {{- fail (printf "racks %s and %s both use %s" (get $owners .) $name .) }}
    {{- end }}
    {{- $_ := set $owners . $name }}
  {{- end }}

  {{- range ternary (uniq $addresses) list $rack.hostNetwork }}
    {{- $port := splitList ":" . | last }}
    {{- $host := trimSuffix (printf ":%s" $port) . }}
    {{- $place := printf "port %s on node %s" $port $rack.node }}
    {{- $others := get $listeners $place | default list }}
    {{- range $others }}
      {{- $both := list $host .host }}
      {{- $allOfIpv4 := and (has "0.0.0.0" $both) (not (contains "[" (join "" $both))) }}
      {{- if and (ne .rack $name) (ne $port "0") (or (eq .host $host) (has "[::]" $both) $allOfIpv4) }}
        {{- fail (printf "racks %s and %s both use %s; change adminPort or listen" .rack $name $place) }}
      {{- end }}
    {{- end }}
    {{- $_ := set $listeners $place (append $others (dict "rack" $name "host" $host)) }}
  {{- end }}
{{- end }}
{{- end }}
