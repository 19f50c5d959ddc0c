# The limits are starting points, not standards: set them to what your system must meet.
groups:
  - name: a2fleet-pipeline
    rules:
      - alert: AggregatorDown
        expr: up{job="a2fleet"} == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer"
      - alert: BrokerDown
        expr: a2fleet_broker_connected == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot reach the broker"
      - alert: ClockBehind
        expr: a2fleet_clock_lag_seconds > 0.25
        for: 30s
        labels: {severity: warning}
        annotations:
          summary: "The emulator is {{ $value | humanizeDuration }} behind, and latency includes that"
      - alert: MqttSlow
        expr: >
          histogram_quantile(0.99, sum by (group, le) (rate(a2fleet_latency_seconds_bucket{stage="mqtt"}[1m]))) > 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.group }}: p99 from gateway to aggregator is {{ $value | humanizeDuration }}"
      - alert: MessagesMissing
        expr: delta(a2fleet_messages_missing[2m]) > 0
        for: 30s
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.group }}: published messages did not arrive"

  - name: a2fleet-broker
    rules:
      - alert: ConnectionsDown
        expr: >
          1 - sum by (group) (a2fleet_connections_up and on (instance) a2fleet_running == 1)
          / sum by (group) (a2fleet_connections_wanted and on (instance) a2fleet_running == 1) > 0.05
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.group }}: {{ $value | humanizePercentage }} of connections to the broker are down"
      - alert: ConnectionsFlapping
        expr: sum by (group, reason) (increase(a2fleet_disconnects_total[1m])) > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.group }}: connections keep ending with {{ $labels.reason }}"
      - alert: PublishesRefused
        expr: sum by (group) (increase(a2fleet_messages_total{outcome="refused"}[1m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.group }}: the broker refuses messages; a2fleet_refused_messages_total says why"
      - alert: PublishesUnanswered
        expr: >
          sum by (group) (a2fleet_messages_unacknowledged and on (instance) a2fleet_running == 1)
          > sum by (group) (increase(a2fleet_messages_total{outcome="published"}[30s]))
        for: 30s
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.group }}: {{ $value }} publishes have no answer, some for over 30 s"
      - alert: BrokerSlow
        expr: >
          histogram_quantile(0.99, sum by (group, le) (rate(a2fleet_latency_seconds_bucket{stage="ack"}[1m]))) > 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.group }}: p99 to the broker's answer is {{ $value | humanizeDuration }}"
      - alert: BrokerBacklog
        expr: max by (group) (a2fleet_backlog_seconds and on (instance) a2fleet_running == 1) > 1
        for: 30s
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.group }}: messages wait {{ $value | humanizeDuration }} for the broker to take them"
      - alert: BackEndUnanswered
        expr: >
          sum by (group, watch) (rate(a2fleet_watch_messages_total{outcome="unanswered"}[1m]))
          / sum by (group, watch) (rate(a2fleet_watch_messages_total[1m])) > 0.01
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.watch }}: {{ $value | humanizePercentage }} of messages get no answer in time"

  - name: a2fleet-fleet
    rules:
      - alert: MessagesLost
        expr: >
          sum by (group) (rate(a2fleet_messages_total{outcome=~"dropped_on_node|lost_on_link|dropped_at_gateway"}[1m]))
          / sum by (group) (rate(a2fleet_messages_total{outcome="produced"}[1m])) > 0.01
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.group }}: {{ $value | humanizePercentage }} of messages are lost before MQTT"
      - alert: NodesDisconnected
        expr: >
          sum by (group) (a2fleet_nodes{state="disconnected"} and on (instance) a2fleet_running == 1)
          / sum by (group) (a2fleet_nodes) > 0.05
        for: 30s
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.group }}: {{ $value | humanizePercentage }} of nodes have no link"
      - alert: BatteryFlat
        expr: sum by (group) (a2fleet_nodes{state="flat"} and on (instance) a2fleet_running == 1) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.group }}: {{ $value }} batteries are flat"
      - alert: FallDetected
        expr: sum by (group) (increase(a2fleet_decisions_total{label="fall"}[1m])) > 0
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.group }}: an emulated radar reported a fall"
