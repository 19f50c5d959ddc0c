apiVersion: 1
providers:
  - name: a2fleet
    type: file
    options:
      path: /etc/grafana/dashboards
