# The campus example with its simulator, Prometheus and Grafana, published on loopback only:
#
#   docker compose -f config/deploy/compose.yaml up --build
#   docker compose -f config/deploy/compose.yaml exec daemon cat /site/operator.token
#
# The console is at 127.0.0.1:9715, Prometheus at 127.0.0.1:9090 and Grafana at 127.0.0.1:3000.
name: microgridd

x-microgridd: &microgridd
  build: ../..
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  site:
    <<: *microgridd
    entrypoint: [sh, -ec]
    command:
      - |
        test ! -e prometheus.token || exit 0
        microgridd init . --example campus
        (umask 077; microgridd token site.toml operator > operator.token)
        microgridd token site.toml prometheus --role viewer > prometheus.token
    healthcheck: {disable: true}
    volumes: ["site:/site"]

  daemon:
    <<: *microgridd
    command: [run, site.toml, --host, 0.0.0.0]
    depends_on:
      site: {condition: service_completed_successfully}
    ports: ["127.0.0.1:9715:9715"]
    restart: unless-stopped
    volumes: ["site:/site:ro", "state:/state"]

  simulator:
    <<: *microgridd
    command: [simulate, site.toml]
    # It listens on loopback only, so it shares the daemon's.
    network_mode: service:daemon
    depends_on: [daemon]
    healthcheck: {disable: true}
    restart: unless-stopped
    volumes: ["site:/site:ro"]

  prometheus:
    image: prom/prometheus:v3.5.0
    depends_on: [daemon]
    ports: ["127.0.0.1:9090:9090"]
    restart: unless-stopped
    volumes: ["./prometheus:/etc/prometheus:ro", "site:/site:ro", "prometheus:/prometheus"]

  grafana:
    image: grafana/grafana:12.1.0
    depends_on: [prometheus]
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/overview.json
    ports: ["127.0.0.1:3000:3000"]
    restart: unless-stopped
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana

volumes:
  site:
  state:
  prometheus:
  grafana:
