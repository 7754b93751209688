# docs/guides/kubernetes.md explains these values.

image:
  # Build the Containerfile, and push it where your nodes can pull it.
  repository: modrack
  tag: "" # If this is empty, the chart's appVersion is used.
  pullPolicy: IfNotPresent
  pullSecrets: []

# Racks by name. Each has `config`, the text of its rack.toml, and any key of rackDefaults.
# If there are no racks, the chart runs an example that touches no device.
racks: {}

rackDefaults:
  # The name of the node that runs the rack. It is required with serial devices or hostNetwork.
  node: ""
  # More files beside rack.toml, by name, for rack.include.
  files: {}
  # How the pod gets its serial devices:
  # - none: it has no serial devices.
  # - host: it gets the node's /dev, and its container is privileged.
  # - plugin: a device plugin provides the devices that you name in `resources`.
  serial: none
  # The group that owns the node's serial devices: dialout is 20 on Debian and 18 on Fedora.
  serialGroup: 20
  # Set this to true for EtherNet/IP, which needs the node's own address.
  hostNetwork: false
  # The TCP port for the metrics, the probes and the API. It overrides rack.listen.
  adminPort: 9502
  # The chart creates this Service only if you list ports, such as {name: scada, port: 502,
  # targetPort: 5020}.
  service:
    type: ClusterIP
    annotations: {}
    ports: []
  state:
    size: 1Gi
    storageClass: "" # If this is empty, the cluster's default is used.
    existingClaim: ""
  # Do not set a CPU limit. It would pause the process in the middle of a frame.
  resources:
    requests:
      cpu: 100m
      memory: 128Mi
  env: {}
  tolerations: []
  priorityClassName: ""

token:
  # The Secret that has the API's token. If this is empty, the chart generates a token once and
  # keeps it.
  existingSecret: ""
  key: token

readToken:
  # The Secret that has a second token, which can only read. If this is empty, there is none.
  existingSecret: ""
  key: token

tls:
  # A Secret with tls.crt and tls.key, as cert-manager makes. If it is set, the racks speak HTTPS.
  existingSecret: ""
  # A host name that the certificate lists. Prometheus and the command line in the pod check it.
  serverName: ""
  # The key of the CA's certificate in the same Secret. Make it empty for a public CA.
  caKey: ca.crt

# serviceMonitor and prometheusRule need the Prometheus Operator.
serviceMonitor:
  enabled: false
  interval: 15s
  labels: {}
prometheusRule:
  enabled: false
  labels: {}

# Creates a ConfigMap for each dashboard, which Grafana's sidecar loads.
dashboards:
  enabled: false
  labels:
    grafana_dashboard: "1"
