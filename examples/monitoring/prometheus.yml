global:
  scrape_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: authgate
    static_configs:
      - targets: [localhost:2019] # Caddy's admin address
