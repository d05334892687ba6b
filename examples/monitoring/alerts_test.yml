# promtool test rules alerts_test.yml
rule_files: [alerts.yml]

tests:
  - name: a healthy gateway
    interval: 1m
    input_series:
      - {series: 'authgate_requests_total{instance="a", source="web", result="allowed"}', values: 0+100x30}
      - {series: 'authgate_requests_total{instance="a", source="web", result="forbidden"}', values: 0+1x30}
      - {series: 'authgate_requests_total{instance="a", source="old", result="reported_jwt_required"}', values: 0+100x30}
      - {series: 'authgate_requests_total{instance="a", result="missing_credential"}', values: 0+900x30}
      - {series: 'authgate_store_errors_total{instance="a"}', values: 3x30}
      - {series: 'authgate_store_duration_seconds_bucket{instance="a", operation="swap", le="0.0081"}', values: 0+10x30}
      - {series: 'authgate_store_duration_seconds_bucket{instance="a", operation="swap", le="+Inf"}', values: 0+10x30}
      - {series: 'authgate_key_set_age_seconds{instance="a", source="login"}', values: 900x30}
      - {series: 'authgate_introspections_total{instance="a", source="login", result="active"}', values: 0+100x30}
      - {series: 'authgate_introspections_total{instance="a", source="login", result="inactive"}', values: 0+900x30}
      - {series: 'authgate_introspections_total{instance="a", source="login", result="failed"}', values: 0x26 1x3} # one lost call
      - {series: 'authgate_keys_file_broken{instance="a", file="keys.toml"}', values: 0x29 1} # an edit that is under way
      - {series: 'authgate_keys_expiring{instance="a", file="keys.toml"}', values: 0x30}
      - {series: 'authgate_cache_lookups_total{instance="a", result="hit"}', values: 0+960x30}
      - {series: 'authgate_cache_lookups_total{instance="a", result="miss"}', values: 0+40x30}
      - {series: 'authgate_cache_evictions_total{instance="a"}', values: 0+40x30}
      - {series: 'authgate_cache_lookups_total{instance="b", result="miss"}', values: 0+1000x30}
      - {series: 'authgate_cache_evictions_total{instance="b"}', values: 0x20 900+900x9} # a burst of ten minutes
      - {series: 'authgate_cache_lookups_total{instance="c", result="hit"}', values: 0x30} # no traffic
      - {series: 'authgate_cache_evictions_total{instance="c"}', values: 0x30}
      - {series: 'authgate_refresh_reuses_total{app="web", verdict="race"}', values: 0+1x30}
      - {series: 'authgate_refresh_reuses_total{app="web", verdict="theft"}', values: 0x30}
    alert_rule_test:
      - {alertname: AuthgateUnavailable, eval_time: 30m, exp_alerts: []}
      - {alertname: AuthgateStoreFailing, eval_time: 30m, exp_alerts: []}
      - {alertname: AuthgateStoreSlow, eval_time: 30m, exp_alerts: []}
      - {alertname: AuthgateKeysStale, eval_time: 30m, exp_alerts: []}
      - {alertname: AuthgateIntrospectionFailing, eval_time: 30m, exp_alerts: []}
      - {alertname: AuthgateKeysFileBroken, eval_time: 30m, exp_alerts: []}
      - {alertname: AuthgateAPIKeysExpiring, eval_time: 30m, exp_alerts: []}
      - {alertname: AuthgateCacheTooSmall, eval_time: 30m, exp_alerts: []}
      - {alertname: AuthgateRefreshTokenStolen, eval_time: 30m, exp_alerts: []}
      - {alertname: AuthgateCallersRefused, eval_time: 30m, exp_alerts: []}

  - name: everything fails
    interval: 1m
    input_series:
      - {series: 'authgate_requests_total{instance="a", source="web", result="unavailable"}', values: 0+10x30}
      - {series: 'authgate_store_errors_total{instance="a"}', values: 0+10x30}
      - {series: 'authgate_store_duration_seconds_bucket{instance="a", operation="swap", le="0.6561"}', values: 0x30}
      - {series: 'authgate_store_duration_seconds_bucket{instance="a", operation="swap", le="+Inf"}', values: 0+10x30}
      - {series: 'authgate_key_set_age_seconds{instance="a", source="login"}', values: 3600+60x30}
      - {series: 'authgate_introspections_total{instance="a", source="login", result="failed"}', values: 0+10x30}
      - {series: 'authgate_introspections_total{instance="b", source="login", result="overloaded"}', values: 0+10x30}
      - {series: 'authgate_keys_file_broken{instance="a", file="keys.toml"}', values: 0x25 1x4}
      - {series: 'authgate_keys_file_broken{instance="b", file="keys.toml"}', values: 0x30}
      - {series: 'authgate_keys_expiring{instance="a", file="keys.toml"}', values: 2x30}
      - {series: 'authgate_keys_expiring{instance="b", file="keys.toml"}', values: 2x30}
      - {series: 'authgate_keys_expiring{instance="c"}', values: 1x30} # a gateway without a keys file
      - {series: 'authgate_cache_lookups_total{instance="a", result="hit"}', values: 0+940x30}
      - {series: 'authgate_cache_lookups_total{instance="a", result="miss"}', values: 0+60x30}
      - {series: 'authgate_cache_evictions_total{instance="a"}', values: 0+60x30}
      - {series: 'authgate_refresh_reuses_total{app="web", verdict="theft"}', values: 0x25 1x4}
    alert_rule_test:
      - alertname: AuthgateUnavailable
        eval_time: 30m
        exp_alerts:
          - exp_labels: {instance: a, severity: critical}
            exp_annotations: {summary: "a answers 503: check its store and its providers."}
      - alertname: AuthgateStoreFailing
        eval_time: 30m
        exp_alerts:
          - exp_labels: {instance: a, severity: critical}
            exp_annotations: {summary: "The store of a fails: its log has the error."}
      - alertname: AuthgateStoreSlow
        eval_time: 30m
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations: {summary: "The store of a is slow: check its disk, or the way to Redis."}
      - alertname: AuthgateKeysStale
        eval_time: 30m
        exp_alerts:
          - exp_labels: {instance: a, source: login, severity: warning}
            exp_annotations: {summary: "a has no fresh keys for jwt login: its log says why."}
      - alertname: AuthgateIntrospectionFailing
        eval_time: 30m
        exp_alerts:
          - exp_labels: {instance: a, source: login, result: failed, severity: critical}
            exp_annotations: {summary: "a cannot check opaque tokens of jwt login (failed): its log says why."}
          - exp_labels: {instance: b, source: login, result: overloaded, severity: critical}
            exp_annotations: {summary: "b cannot check opaque tokens of jwt login (overloaded): its log says why."}
      - alertname: AuthgateKeysFileBroken
        eval_time: 30m
        exp_alerts:
          - exp_labels: {instance: a, file: keys.toml, severity: critical}
            exp_annotations: {summary: "a cannot apply keys.toml as it is written: its log says why."}
      - alertname: AuthgateAPIKeysExpiring
        eval_time: 30m
        exp_alerts:
          - exp_labels: {file: keys.toml, severity: warning}
            exp_annotations: {summary: "API keys that expire within a week: 2. caddy authgate keys list names them."}
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "API keys that expire within a week: 1. caddy authgate keys list names them."}
      - alertname: AuthgateCacheTooSmall
        eval_time: 30m
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations: {summary: "The cache of a has no room for its callers: raise cache_size."}
      - alertname: AuthgateRefreshTokenStolen
        eval_time: 30m
        exp_alerts:
          - exp_labels: {app: web, severity: warning}
            exp_annotations: {summary: "A spent refresh token of web came back: the audit log names the session."}
      - alertname: AuthgateCallersRefused
        eval_time: 30m
        exp_alerts:
          - exp_labels: {source: web, severity: warning}
            exp_annotations: {summary: "Over a fifth of the requests of web are refused: the access log has the codes."}
