# Loads every dashboard in config/grafana.
apiVersion: 1
providers:
  - name: Stoker
    type: file
    options: {path: /etc/grafana/dashboards}
