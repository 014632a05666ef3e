# Example alert rules. They expect a scrape job named "stoker"; see docs/connect/prometheus.md.
groups:
  - name: stoker
    rules:
      - alert: StokerDown
        expr: up{job="stoker"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Stoker on {{ $labels.instance }} does not answer."
          description: The plant should have gone back to its own controls. Check that it has.
      - alert: StokerLoopStopped
        expr: stoker_healthy == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Stoker on {{ $labels.instance }} answers, but its poll job is not running."
      - alert: StokerUrgentAlarm
        expr: stoker_alarm_unacknowledged{priority="urgent"} == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Nobody has acknowledged the urgent alarm {{ $labels.alarm }}."
      - alert: StokerWithoutPlan
        expr: stoker_control_source{source="rules"} == 1
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "Stoker on {{ $labels.instance }} has followed simple rules for an hour."
      - alert: StokerLeftInSafeMode
        expr: stoker_mode{mode="safe"} == 1
        for: 12h
        labels: {severity: warning}
        annotations:
          summary: "Stoker on {{ $labels.instance }} has been in safe mode for 12 hours."
