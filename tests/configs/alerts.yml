# For `promtool test rules`: each alert fires on its trouble, and none on a healthy fleet.
rule_files: [../../configs/prometheus/rules.yml]
evaluation_interval: 5s
tests:
  - interval: 5s
    input_series:
      - {series: 'up{job="a2fleet",instance="well"}', values: 1x60}
      - {series: 'a2fleet_running{instance="well"}', values: 1x60}
      - {series: 'a2fleet_broker_connected{instance="well"}', values: 1x60}
      - {series: 'a2fleet_clock_lag_seconds{instance="well"}', values: 0.01x60}
      - {series: 'a2fleet_latency_seconds_bucket{group="well",stage="mqtt",le="0.1"}', values: 0+100x60}
      - {series: 'a2fleet_latency_seconds_bucket{group="well",stage="mqtt",le="+Inf"}', values: 0+100x60}
      - {series: 'a2fleet_messages_missing{group="well"}', values: 7x60}
      - {series: 'a2fleet_messages_total{group="well",outcome="produced"}', values: 0+1000x60}
      - {series: 'a2fleet_messages_total{group="well",outcome="lost_on_link"}', values: 0+1x60}
      - {series: 'a2fleet_nodes{instance="well",group="well",state="connected"}', values: 99x60}
      - {series: 'a2fleet_nodes{instance="well",group="well",state="disconnected"}', values: 1x60}
      - {series: 'a2fleet_nodes{instance="well",group="well",state="flat"}', values: 0x60}
      - {series: 'a2fleet_decisions_total{group="well",label="fall"}', values: 3x60}
      - {series: 'a2fleet_connections_wanted{group="well",instance="well"}', values: 100x60}
      - {series: 'a2fleet_connections_up{group="well",instance="well"}', values: 99x60}
      - {series: 'a2fleet_disconnects_total{group="well",reason="closed"}', values: 0x29 100x30}
      - {series: 'a2fleet_messages_total{group="well",outcome="published"}', values: 0+100x60}
      - {series: 'a2fleet_messages_total{group="well",outcome="refused"}', values: 4x60}
      - {series: 'a2fleet_messages_unacknowledged{group="well",instance="well"}', values: 20x60}
      - {series: 'a2fleet_latency_seconds_bucket{group="well",stage="ack",le="1.0"}', values: 0+100x60}
      - {series: 'a2fleet_latency_seconds_bucket{group="well",stage="ack",le="5.0"}', values: 0+100x60}
      - {series: 'a2fleet_latency_seconds_bucket{group="well",stage="ack",le="+Inf"}', values: 0+100x60}
      - {series: 'a2fleet_backlog_seconds{group="well",instance="well"}', values: 0.1x60}
      - {series: 'a2fleet_watch_messages_total{group="well",watch="w",outcome="answered"}', values: 0+1000x60}
      - {series: 'a2fleet_watch_messages_total{group="well",watch="w",outcome="unanswered"}', values: 0+1x60}

      - {series: 'up{job="a2fleet",instance="ill"}', values: 0x60}
      - {series: 'a2fleet_running{instance="ill"}', values: 1x60}
      - {series: 'a2fleet_broker_connected{instance="ill"}', values: 0x60}
      - {series: 'a2fleet_clock_lag_seconds{instance="ill"}', values: 2x60}
      - {series: 'a2fleet_latency_seconds_bucket{group="ill",stage="mqtt",le="1.0"}', values: 0+10x60}
      - {series: 'a2fleet_latency_seconds_bucket{group="ill",stage="mqtt",le="5.0"}', values: 0+100x60}
      - {series: 'a2fleet_latency_seconds_bucket{group="ill",stage="mqtt",le="+Inf"}', values: 0+100x60}
      - {series: 'a2fleet_messages_missing{group="ill"}', values: 0+1x60}
      - {series: 'a2fleet_messages_total{group="ill",outcome="produced"}', values: 0+1000x60}
      - {series: 'a2fleet_messages_total{group="ill",outcome="lost_on_link"}', values: 0+50x60}
      - {series: 'a2fleet_nodes{instance="ill",group="ill",state="connected"}', values: 80x60}
      - {series: 'a2fleet_nodes{instance="ill",group="ill",state="disconnected"}', values: 19x60}
      - {series: 'a2fleet_nodes{instance="ill",group="ill",state="flat"}', values: 1x60}
      - {series: 'a2fleet_decisions_total{group="ill",label="fall"}', values: 0+1x60}
      - {series: 'a2fleet_connections_wanted{group="ill",instance="ill"}', values: 100x60}
      - {series: 'a2fleet_connections_up{group="ill",instance="ill"}', values: 80x60}
      - {series: 'a2fleet_disconnects_total{group="ill",reason="closed"}', values: 0+1x60}
      - {series: 'a2fleet_messages_total{group="ill",outcome="published"}', values: 0+100x60}
      - {series: 'a2fleet_messages_total{group="ill",outcome="refused"}', values: 0+1x60}
      - {series: 'a2fleet_messages_unacknowledged{group="ill",instance="ill"}', values: 0+100x60}
      - {series: 'a2fleet_latency_seconds_bucket{group="ill",stage="ack",le="1.0"}', values: 0+10x60}
      - {series: 'a2fleet_latency_seconds_bucket{group="ill",stage="ack",le="5.0"}', values: 0+100x60}
      - {series: 'a2fleet_latency_seconds_bucket{group="ill",stage="ack",le="+Inf"}', values: 0+100x60}
      - {series: 'a2fleet_backlog_seconds{group="ill",instance="ill"}', values: 3x60}
      - {series: 'a2fleet_watch_messages_total{group="ill",watch="w",outcome="answered"}', values: 0+1000x60}
      - {series: 'a2fleet_watch_messages_total{group="ill",watch="w",outcome="unanswered"}', values: 0+100x60}
    promql_expr_test:
      - expr: count by (alertname, group, instance) (ALERTS{alertstate="firing"})
        eval_time: 4m
        exp_samples:
          - {labels: '{alertname="AggregatorDown",instance="ill"}', value: 1}
          - {labels: '{alertname="BrokerDown",instance="ill"}', value: 1}
          - {labels: '{alertname="ClockBehind",instance="ill"}', value: 1}
          - {labels: '{alertname="MqttSlow",group="ill"}', value: 1}
          - {labels: '{alertname="MessagesMissing",group="ill"}', value: 1}
          - {labels: '{alertname="MessagesLost",group="ill"}', value: 1}
          - {labels: '{alertname="NodesDisconnected",group="ill"}', value: 1}
          - {labels: '{alertname="BatteryFlat",group="ill"}', value: 1}
          - {labels: '{alertname="FallDetected",group="ill"}', value: 1}
          - {labels: '{alertname="ConnectionsDown",group="ill"}', value: 1}
          - {labels: '{alertname="ConnectionsFlapping",group="ill"}', value: 1}
          - {labels: '{alertname="PublishesRefused",group="ill"}', value: 1}
          - {labels: '{alertname="PublishesUnanswered",group="ill"}', value: 1}
          - {labels: '{alertname="BrokerSlow",group="ill"}', value: 1}
          - {labels: '{alertname="BrokerBacklog",group="ill"}', value: 1}
          - {labels: '{alertname="BackEndUnanswered",group="ill"}', value: 1}
