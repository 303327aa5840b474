global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: tollkeeper
    authorization:
      credentials_file: /run/secrets/metrics-token
    # Each replica is scraped by itself, never through a load balancer. The names are set in docker-compose.yml.
    dns_sd_configs:
      - { names: [node.tollkeeper.internal], type: A, port: 4022 }
      - { names: [dev.tollkeeper.internal], type: A, port: 4023 }
