# Like prometheus.yml, for racks that have rack.tls. docs/guides/access.md explains how to make the
# two files that are named below. Copy them to this folder.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - rules.yml

scrape_configs:
  - job_name: modrack
    scheme: https
    tls_config:
      # Leave this out if this PC already trusts the CA that signed the racks' certificates.
      ca_file: ca.crt
    # A rack asks for a token here only if it listens on loopback and the target has another host
    # name than localhost. Otherwise you can leave this out. Never give Prometheus the full token.
    authorization:
      credentials_file: read.token
    static_configs:
      # Each rack's certificate must list the host name or address that is given here.
      - targets: ["127.0.0.1:9502"]
