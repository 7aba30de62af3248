# Each alert has an entry in docs/runbook.md, and a test in alerts.test.yml.
groups:
  - name: microgridd
    rules:
      - alert: MicrogridDaemonDown
        expr: up{job="microgridd"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The daemon of {{ $labels.site }} does not answer"
          runbook: docs/runbook.md#microgriddaemondown
      - alert: MicrogridLoopStopped
        expr: microgrid_healthy == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "A loop of {{ $labels.site }} has stopped"
          runbook: docs/runbook.md#microgridloopstopped
      - alert: MicrogridBlackout
        expr: max by (site) (microgrid_frequency_hertz) == 0
        labels: {severity: critical}
        annotations:
          summary: "The network of {{ $labels.site }} is dead"
          runbook: docs/runbook.md#microgridblackout
      - alert: MicrogridIslanded
        expr: microgrid_islanded == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }} is an island"
          runbook: docs/runbook.md#microgridislanded
      - alert: MicrogridCriticalAlarm
        expr: max by (site) (microgrid_alarms{severity="critical"}) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.site }} has a critical alarm"
          runbook: docs/runbook.md#microgridcriticalalarm
      - alert: MicrogridDeviceTrouble
        expr: microgrid_device_condition{condition!="out_of_service"} == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.device }} of {{ $labels.site }}: {{ $labels.condition }}"
          runbook: docs/runbook.md#microgriddevicetrouble
      - alert: MicrogridOnOldPlan
        expr: max by (site) (microgrid_fallback_rung) == 2
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }} runs on an old plan"
          runbook: docs/runbook.md#microgridonoldplan
      - alert: MicrogridNoPlan
        expr: max by (site) (microgrid_fallback_rung) >= 3
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.site }} runs without a plan"
          runbook: docs/runbook.md#microgridnoplan
      - alert: MicrogridPrecautionGivenUp
        expr: microgrid_plan_given_up == 1
        for: 20m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }} plans without {{ $labels.precaution }}"
          runbook: docs/runbook.md#microgridprecautiongivenup
      - alert: MicrogridProviderDown
        expr: microgrid_provider_up == 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.provider }} of {{ $labels.site }} gives no good answer"
          runbook: docs/runbook.md#microgridproviderdown
      - alert: MicrogridForecastFallback
        expr: microgrid_forecast_fallback == 1
        for: 20m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.quantity }} of {{ $labels.site }} rests on a fallback"
          runbook: docs/runbook.md#microgridforecastfallback
      - alert: MicrogridStoreDown
        expr: microgrid_store_up == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The database of {{ $labels.site }} cannot be written"
          runbook: docs/runbook.md#microgridstoredown
      - alert: MicrogridPollsMissed
        expr: increase(microgrid_polls_missed_total[10m]) > 10
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }} misses polls"
          runbook: docs/runbook.md#microgridpollsmissed
