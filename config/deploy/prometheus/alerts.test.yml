# Run with: promtool test rules alerts.test.yml
# Each series is good for two minutes and then bad. The alert must be quiet until its time, and then fire.
rule_files: [alerts.yml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series: [{series: 'up{job="microgridd",site="a"}', values: 1 1 0+0x3}]
    alert_rule_test:
      - {eval_time: 2m, alertname: MicrogridDaemonDown}
      - eval_time: 3m
        alertname: MicrogridDaemonDown
        exp_alerts:
          - exp_labels: {site: a, job: microgridd, severity: critical}
            exp_annotations: {summary: "The daemon of a does not answer", runbook: "docs/runbook.md#microgriddaemondown"}
  - interval: 1m
    input_series: [{series: 'microgrid_healthy{site="a"}', values: 1 1 0+0x3}]
    alert_rule_test:
      - {eval_time: 2m, alertname: MicrogridLoopStopped}
      - eval_time: 3m
        alertname: MicrogridLoopStopped
        exp_alerts:
          - exp_labels: {site: a, severity: critical}
            exp_annotations: {summary: "A loop of a has stopped", runbook: "docs/runbook.md#microgridloopstopped"}
  - interval: 1m
    input_series: [{series: 'microgrid_frequency_hertz{device="grid",site="a"}', values: 50 50 0+0x2}]
    alert_rule_test:
      - {eval_time: 1m, alertname: MicrogridBlackout}
      - eval_time: 2m
        alertname: MicrogridBlackout
        exp_alerts:
          - exp_labels: {site: a, severity: critical}
            exp_annotations: {summary: "The network of a is dead", runbook: "docs/runbook.md#microgridblackout"}
  - interval: 1m
    input_series: [{series: 'microgrid_islanded{site="a"}', values: 0 0 1+0x2}]
    alert_rule_test:
      - {eval_time: 1m, alertname: MicrogridIslanded}
      - eval_time: 2m
        alertname: MicrogridIslanded
        exp_alerts:
          - exp_labels: {site: a, severity: warning}
            exp_annotations: {summary: "a is an island", runbook: "docs/runbook.md#microgridislanded"}
  - interval: 1m
    input_series: [{series: 'microgrid_alarms{severity="critical",site="a"}', values: 0 0 2+0x3}]
    alert_rule_test:
      - {eval_time: 2m, alertname: MicrogridCriticalAlarm}
      - eval_time: 3m
        alertname: MicrogridCriticalAlarm
        exp_alerts:
          - exp_labels: {site: a, severity: critical}
            exp_annotations: {summary: "a has a critical alarm", runbook: "docs/runbook.md#microgridcriticalalarm"}
  - interval: 1m
    input_series: [{series: 'microgrid_device_condition{device="gas",condition="tripped",site="a"}', values: _ _ 1+0x4}]
    alert_rule_test:
      - {eval_time: 3m, alertname: MicrogridDeviceTrouble}
      - eval_time: 4m
        alertname: MicrogridDeviceTrouble
        exp_alerts:
          - exp_labels: {site: a, device: gas, condition: tripped, severity: warning}
            exp_annotations: {summary: "gas of a: tripped", runbook: "docs/runbook.md#microgriddevicetrouble"}
  - interval: 1m
    input_series: [{series: 'microgrid_fallback_rung{site="a"}', values: 1 1 2+0x7}]
    alert_rule_test:
      - {eval_time: 6m, alertname: MicrogridOnOldPlan}
      - eval_time: 7m
        alertname: MicrogridOnOldPlan
        exp_alerts:
          - exp_labels: {site: a, severity: warning}
            exp_annotations: {summary: "a runs on an old plan", runbook: "docs/runbook.md#microgridonoldplan"}
  - interval: 1m
    input_series: [{series: 'microgrid_fallback_rung{site="a"}', values: 2 2 3+0x4}]
    alert_rule_test:
      - {eval_time: 3m, alertname: MicrogridNoPlan}
      - eval_time: 4m
        alertname: MicrogridNoPlan
        exp_alerts:
          - exp_labels: {site: a, severity: critical}
            exp_annotations: {summary: "a runs without a plan", runbook: "docs/runbook.md#microgridnoplan"}
  - interval: 1m
    input_series: [{series: 'microgrid_plan_given_up{precaution="readiness",site="a"}', values: 0 0 1+0x22}]
    alert_rule_test:
      - {eval_time: 21m, alertname: MicrogridPrecautionGivenUp}
      - eval_time: 22m
        alertname: MicrogridPrecautionGivenUp
        exp_alerts:
          - exp_labels: {site: a, precaution: readiness, severity: warning}
            exp_annotations: {summary: "a plans without readiness", runbook: "docs/runbook.md#microgridprecautiongivenup"}
  - interval: 1m
    input_series: [{series: 'microgrid_provider_up{provider="prices",site="a"}', values: 1 1 0+0x62}]
    alert_rule_test:
      - {eval_time: 61m, alertname: MicrogridProviderDown}
      - eval_time: 62m
        alertname: MicrogridProviderDown
        exp_alerts:
          - exp_labels: {site: a, provider: prices, severity: warning}
            exp_annotations: {summary: "prices of a gives no good answer", runbook: "docs/runbook.md#microgridproviderdown"}
  - interval: 1m
    input_series: [{series: 'microgrid_forecast_fallback{quantity="import_price",site="a"}', values: 0 0 1+0x22}]
    alert_rule_test:
      - {eval_time: 21m, alertname: MicrogridForecastFallback}
      - eval_time: 22m
        alertname: MicrogridForecastFallback
        exp_alerts:
          - exp_labels: {site: a, quantity: import_price, severity: warning}
            exp_annotations: {summary: "import_price of a rests on a fallback", runbook: "docs/runbook.md#microgridforecastfallback"}
  - interval: 1m
    input_series: [{series: 'microgrid_store_up{site="a"}', values: 1 1 0+0x7}]
    alert_rule_test:
      - {eval_time: 6m, alertname: MicrogridStoreDown}
      - eval_time: 7m
        alertname: MicrogridStoreDown
        exp_alerts:
          - exp_labels: {site: a, severity: warning}
            exp_annotations: {summary: "The database of a cannot be written", runbook: "docs/runbook.md#microgridstoredown"}
  - interval: 1m
    input_series: [{series: 'microgrid_polls_missed_total{site="a"}', values: 0 0 50+0x2}]
    alert_rule_test:
      - {eval_time: 1m, alertname: MicrogridPollsMissed}
      - eval_time: 2m
        alertname: MicrogridPollsMissed
        exp_alerts:
          - exp_labels: {site: a, severity: warning}
            exp_annotations: {summary: "a misses polls", runbook: "docs/runbook.md#microgridpollsmissed"}
