# Scrapes the server of docker-compose.yml. For your own, change the target.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: offerset
    # A server with OFFERSET_API_KEY needs it here too:
    # authorization: {credentials_file: /etc/prometheus/offerset-key}
    static_configs:
      - targets: ["server:8000"]
