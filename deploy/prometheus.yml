global:
  # The simulated breaches last a few seconds.
  scrape_interval: 2s
  evaluation_interval: 2s

rule_files:
  - rules/*.yml

scrape_configs:
  - job_name: basketwatch
    static_configs:
      - targets: ["basketwatch:9464"]
