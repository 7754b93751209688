{{- /*
A StatefulSet starts no pod until the old one is known to be gone, so two never use one line.
Nothing here may depend on a rack's files, or a change to them would restart it.
*/}}
{{- $tls := .Values.tls | default dict }}
{{- $readToken := .Values.readToken | default dict }}
{{- $probeScheme := ternary "" ", scheme: HTTPS" (empty $tls.existingSecret) }}
{{- range $name, $rack := include "modrack.racks" . | fromJson }}
{{- $hostDevices := eq $rack.serial "host" }}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: {{ $rack.fullName }}
  labels:
    {{- include "modrack.labels" $ | nindent 4 }}
    modrack/rack: {{ quote $name }}
spec:
  replicas: 1
  serviceName: {{ include "modrack.name" $ }}
  {{- /* Under OrderedReady, a pod that never became ready would block the update that fixes it. */}}
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      {{- include "modrack.selector" $ | nindent 6 }}
      modrack/rack: {{ quote $name }}
  template:
    metadata:
      labels:
        {{- include "modrack.selector" $ | nindent 8 }}
        modrack/rack: {{ quote $name }}
    spec:
      automountServiceAccountToken: false
      {{- /* Service links would add MODRACK_ variables, which modrack reads as settings. */}}
      enableServiceLinks: false
      {{- with $.Values.image.pullSecrets }}
      imagePullSecrets:
        {{- range . }}
        - name: {{ quote . }}
        {{- end }}
      {{- end }}
      {{- with $rack.priorityClassName }}
      priorityClassName: {{ quote . }}
      {{- end }}
      {{- if $rack.hostNetwork }}
      hostNetwork: true
      dnsPolicy: ClusterFirstWithHostNet
      {{- end }}
      {{- $tolerations := $rack.tolerations | default list }}
      {{- with $rack.node }}
      affinity:
        nodeAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            nodeSelectorTerms:
              - matchFields:
                  - { key: metadata.name, operator: In, values: [{{ quote . }}] }
      {{- /* The rack can run on no other node, so it stays when its node loses the cluster. */}}
      {{- range list "not-ready" "unreachable" }}
      {{- $tolerations = append $tolerations (dict "key" (print "node.kubernetes.io/" .) "operator" "Exists" "effect" "NoExecute") }}
      {{- end }}
      {{- end }}
      tolerations: {{ toJson $tolerations }}
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: { type: RuntimeDefault }
        {{- if ne $rack.serial "none" }}
        supplementalGroups: [{{ int $rack.serialGroup }}]
        {{- end }}
      containers:
        - name: modrack
          image: {{ printf "%s:%s" $.Values.image.repository ($.Values.image.tag | default $.Chart.AppVersion) | quote }}
          imagePullPolicy: {{ $.Values.image.pullPolicy }}
          args: [run, --config, /etc/modrack/rack.toml, --state-dir, /var/lib/modrack]
          env:
            - { name: MODRACK_RACK__LISTEN, value: "0.0.0.0:{{ int $rack.adminPort }}" }
            - { name: MODRACK_RACK__TOKEN_FILE, value: /run/modrack/token }
            {{- if $readToken.existingSecret }}
            - { name: MODRACK_RACK__READ_TOKEN_FILE, value: /run/modrack-read/token }
            {{- end }}
            {{- if $tls.existingSecret }}
            - { name: MODRACK_RACK__TLS__CERT, value: /run/modrack-tls/tls.crt }
            - { name: MODRACK_RACK__TLS__KEY, value: /run/modrack-tls/tls.key }
            {{- end }}
            {{- /* The command line uses the following variables under kubectl exec. */}}
            {{- if $tls.existingSecret }}
            - { name: MODRACK_SERVER_NAME, value: {{ required "tls.serverName is required: give a host name that the certificate lists" $tls.serverName | quote }} }
            {{- with $tls.caKey }}
            - { name: MODRACK_CA_FILE, value: "/run/modrack-tls/{{ . }}" }
            {{- end }}
            {{- end }}
            - { name: MODRACK_URL, value: "http{{ if $tls.existingSecret }}s{{ end }}://127.0.0.1:{{ int $rack.adminPort }}" }
            - { name: MODRACK_TOKEN_FILE, value: /run/modrack/token }
            {{- range $variable, $value := $rack.env }}
            - name: {{ quote $variable }}
              {{- /* Kubernetes would expand $(NAME). */}}
              value: {{ include "modrack.text" (replace "$" "$$" $value) }}
            {{- end }}
          ports:
            - { name: admin, containerPort: {{ int $rack.adminPort }} }
          startupProbe:
            httpGet: { path: /healthz, port: admin{{ $probeScheme }} }
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 150
          livenessProbe:
            httpGet: { path: /healthz, port: admin{{ $probeScheme }} }
            periodSeconds: 15
            {{- /* The route itself waits 10 s for the supervisor. */}}
            timeoutSeconds: 12
          readinessProbe:
            httpGet: { path: /readyz, port: admin{{ $probeScheme }} }
            periodSeconds: 5
            timeoutSeconds: 3
          resources: {{ toJson ($rack.resources | default dict) }}
          securityContext:
            readOnlyRootFilesystem: true
            {{- /* Without a device plugin, only a privileged container may open a node's device. */}}
            privileged: {{ $hostDevices }}
            allowPrivilegeEscalation: {{ $hostDevices }}
            capabilities: { drop: [ALL], add: [NET_BIND_SERVICE] }
          {{- /* The default path is under /dev, which may be mounted from the node. */}}
          terminationMessagePath: /tmp/termination-log
          terminationMessagePolicy: FallbackToLogsOnError
          volumeMounts:
            - { name: config, mountPath: /etc/modrack, readOnly: true }
            - { name: token, mountPath: /run/modrack, readOnly: true }
            {{- if $readToken.existingSecret }}
            - { name: read-token, mountPath: /run/modrack-read, readOnly: true }
            {{- end }}
            {{- if $tls.existingSecret }}
            - { name: tls, mountPath: /run/modrack-tls, readOnly: true }
            {{- end }}
            - { name: state, mountPath: /var/lib/modrack }
            - { name: tmp, mountPath: /tmp }
            {{- if $hostDevices }}
            - { name: devices, mountPath: /dev }
            {{- end }}
      volumes:
        - name: config
          configMap: { name: {{ $rack.fullName }} }
        - name: token
          secret:
            secretName: {{ $.Values.token.existingSecret | default (include "modrack.name" $) | quote }}
            defaultMode: 288 # 0440
            items: [{ key: {{ quote $.Values.token.key }}, path: token }]
        {{- /* These two are optional, so that the modules start even if a Secret is missing. */}}
        {{- with $readToken.existingSecret }}
        - name: read-token
          secret:
            secretName: {{ quote . }}
            optional: true
            defaultMode: 288 # 0440
            items: [{ key: {{ quote $readToken.key }}, path: token }]
        {{- end }}
        {{- with $tls.existingSecret }}
        - name: tls
          secret:
            secretName: {{ quote . }}
            optional: true
            defaultMode: 288 # 0440
        {{- end }}
        - name: tmp
          emptyDir: {}
        {{- /* All of /dev is mounted. The mount of a single device would stop the pod while the device is missing, and would stop working when it is plugged in again. */}}
        {{- if $hostDevices }}
        - name: devices
          hostPath: { path: /dev, type: Directory }
        {{- end }}
  {{- if $rack.state.existingClaim }}
        - name: state
          persistentVolumeClaim: { claimName: {{ quote $rack.state.existingClaim }} }
  {{- else }}
  volumeClaimTemplates:
    - metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        {{- with $rack.state.storageClass }}
        storageClassName: {{ quote . }}
        {{- end }}
        resources:
          requests:
            storage: {{ quote $rack.state.size }}
  {{- end }}
{{- end }}
