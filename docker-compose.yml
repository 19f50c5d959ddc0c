# The demo fleet, a broker, the aggregator, Prometheus and Grafana: docker compose up --build
# Then open http://localhost:3000. Nothing asks for a password, so every port is on loopback only.

x-service: &service
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-health: &health
  interval: 5s
  timeout: 4s
  retries: 5
  start_period: 60s

x-a2fleet: &a2fleet
  <<: *service
  build: .
  init: true
  healthcheck:
    <<: *health
    test: [CMD, python, -c, "import urllib.request as web; web.urlopen('http://127.0.0.1:9464/metrics')"]

services:
  mosquitto:
    <<: *service
    image: eclipse-mosquitto:2.0.22
    user: "1883:1883"
    command: mosquitto -c /mosquitto/config/mosquitto.conf
    volumes: ["./configs/mosquitto:/mosquitto/config:ro"]
    ports: ["127.0.0.1:1883:1883"]
    healthcheck:
      <<: *health
      test: [CMD, mosquitto_pub, -h, 127.0.0.1, -p, "1883", -t, health, -n]

  aggregator:
    <<: *a2fleet
    command: >
      aggregate --broker mqtt://mosquitto:1883 --duration forever
      --headless --metrics-host 0.0.0.0 --metrics-port 9464
    ports: ["127.0.0.1:9464:9464"]
    depends_on:
      mosquitto: {condition: service_healthy}

  emulator:
    <<: *a2fleet
    command: >
      run demo --broker mqtt://mosquitto:1883 --no-aggregator --duration forever
      --headless --metrics-port 9464
    depends_on:
      aggregator: {condition: service_healthy}

  prometheus:
    <<: *service
    image: prom/prometheus:v3.5.0
    user: "65534:65534"
    command: >
      --config.file=/etc/prometheus/prometheus.yml --web.listen-address=0.0.0.0:9090
      --storage.tsdb.path=/prometheus --storage.tsdb.retention.size=1GB
    volumes: ["./configs/prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]
    ports: ["127.0.0.1:9090:9090"]
    healthcheck:
      <<: *health
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:9090/-/ready"]

  grafana:
    <<: *service
    image: grafana/grafana:12.1.1
    user: "472:0"
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_AUTH_BASIC_ENABLED: "false"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/a2fleet.json
    volumes:
      - ./configs/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./configs/grafana/dashboards:/etc/grafana/dashboards:ro
    ports: ["127.0.0.1:3000:3000"]
    depends_on:
      prometheus: {condition: service_healthy}
    healthcheck:
      <<: *health
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:3000/api/health"]

volumes:
  prometheus:
