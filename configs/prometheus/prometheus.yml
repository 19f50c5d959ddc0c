global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files:
  - rules.yml

# Only the aggregator: it has the emulator's counts too, and scraping both would count them twice.
scrape_configs:
  - job_name: a2fleet
    static_configs:
      - targets: ["aggregator:9464"]
