apiVersion: 1

datasources:
  - name: tollkeeper
    # The dashboards name this uid.
    uid: tollkeeper-prometheus
    type: prometheus
    access: proxy
    url: http://prometheus:9090
    isDefault: true
    jsonData:
      # The scrape interval, from which Grafana sizes the windows of rates.
      timeInterval: 15s
