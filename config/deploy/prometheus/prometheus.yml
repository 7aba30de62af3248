# As compose.yaml uses it. For your own sites, list one target for each, with its name as the label `site`.
global:
  scrape_interval: 10s
  evaluation_interval: 10s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: microgridd
    # A daemon that listens beyond loopback needs a viewer's token.
    authorization:
      credentials_file: /site/prometheus.token
    static_configs:
      - targets: ["daemon:9715"]
        labels: {site: campus}
