apiVersion: 1
providers:
  - name: basketwatch
    type: file
    options:
      path: /etc/grafana/dashboards
