apiVersion: 1

providers:
  - name: tollkeeper
    folder: tollkeeper
    type: file
    options:
      path: /etc/grafana/dashboards
