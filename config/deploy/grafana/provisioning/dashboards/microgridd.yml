apiVersion: 1
providers:
  - name: microgridd
    type: file
    options:
      path: /etc/grafana/dashboards
