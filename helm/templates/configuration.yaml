{{- $racks := include "modrack.racks" . | fromJson }}
{{- $_ := include "modrack.check" . }}
{{- range $name, $rack := $racks }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ $rack.fullName }}
  labels:
    {{- include "modrack.labels" $ | nindent 4 }}
    modrack/rack: {{ quote $name }}
data:
  {{- range $file, $text := $rack.files }}
  {{ quote $file }}: {{ include "modrack.text" $text }}
  {{- end }}
{{- end }}
