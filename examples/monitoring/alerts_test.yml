# promtool test rules alerts_test.yml
rule_files: [alerts.yml]

tests:
  - name: a healthy gateway
    input_series:
      - {series: 'authgate_requests_total{instance="a", source="web", result="allowed"}', values: 0+100x30}
      - {series: 'authgate_requests_total{instance="a", source="web", result="forbidden"}', values: 0+1x30}
      - {series: 'authgate_requests_total{instance="a", source="old", result="reported_jwt_required"}', values: 0+100x30}
      - {series: 'authgate_requests_total{instance="a", result="missing_credential"}', values: 0+900x30}
      - {series: 'authgate_store_errors_total{instance="a"}', values: 3x30}
      - {series: 'authgate_store_duration_seconds_bucket{instance="a", operation="swap", le="0.0081"}', values: 0+10x30}
      - {series: 'authgate_store_duration_seconds_bucket{instance="a", operation="swap", le="+Inf"}', values: 0+10x30}
      - {series: 'authgate_key_set_age_seconds{instance="a", source="login"}', values: 900x30}
      - {series: 'authgate_refresh_reuses_total{app="web", verdict="race"}', values: 0+1x30}
      - {series: 'authgate_refresh_reuses_total{app="web", verdict="theft"}', values: 0x30}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 30m, exp_samples: []}

  - name: everything fails
    input_series:
      - {series: 'authgate_requests_total{instance="a", source="web", result="unavailable"}', values: 0+10x30}
      - {series: 'authgate_store_errors_total{instance="a"}', values: 0+10x30}
      - {series: 'authgate_store_duration_seconds_bucket{instance="a", operation="swap", le="0.6561"}', values: 0x30}
      - {series: 'authgate_store_duration_seconds_bucket{instance="a", operation="swap", le="+Inf"}', values: 0+10x30}
      - {series: 'authgate_key_set_age_seconds{instance="a", source="login"}', values: 3600+60x30}
      - {series: 'authgate_refresh_reuses_total{app="web", verdict="theft"}', values: 0x25 1x4}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 30m
        exp_samples:
          - {labels: '{alertname="AuthgateUnavailable"}', value: 1}
          - {labels: '{alertname="AuthgateStoreFailing"}', value: 1}
          - {labels: '{alertname="AuthgateStoreSlow"}', value: 1}
          - {labels: '{alertname="AuthgateKeysStale"}', value: 1}
          - {labels: '{alertname="AuthgateRefreshTokenStolen"}', value: 1}
          - {labels: '{alertname="AuthgateCallersRefused"}', value: 1}
