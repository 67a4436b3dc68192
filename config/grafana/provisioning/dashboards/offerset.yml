apiVersion: 1
providers:
  - name: offerset
    type: file
    options: {path: /etc/grafana/dashboards}
