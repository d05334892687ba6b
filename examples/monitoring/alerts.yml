groups:
  - name: authgate
    rules:
      - alert: AuthgateUnavailable
        expr: sum by (instance) (rate(authgate_requests_total{result="unavailable"}[5m])) > 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} answers 503: check its store and its providers."

      - alert: AuthgateStoreFailing
        expr: sum by (instance) (rate(authgate_store_errors_total[5m])) > 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "The store of {{ $labels.instance }} fails: its log has the error."

      - alert: AuthgateStoreSlow
        expr: histogram_quantile(0.99, sum by (instance, le) (rate(authgate_store_duration_seconds_bucket{operation!="scan"}[5m]))) > 0.25
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "The store of {{ $labels.instance }} is slow: check its disk, or the way to Redis."

      # An hour is four times the default refresh, and far below the default max_stale.
      - alert: AuthgateKeysStale
        expr: max by (instance, source) (authgate_key_set_age_seconds) > 3600
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} has no fresh keys for jwt {{ $labels.source }}: its log says why."

      # An inactive token is no fault: any junk is one.
      - alert: AuthgateIntrospectionFailing
        expr: sum by (instance, source, result) (rate(authgate_introspections_total{result=~"failed|overloaded"}[5m])) > 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} cannot check opaque tokens of jwt {{ $labels.source }} ({{ $labels.result }}): its log says why."

      # A key that was removed from the file may still work.
      - alert: AuthgateKeysFileBroken
        expr: max by (instance, file) (authgate_keys_file_broken) > 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} cannot apply {{ $labels.file }} as it is written: its log says why."

      # Nodes have the same keys, so they share one alert.
      - alert: AuthgateAPIKeysExpiring
        expr: max by (file) (authgate_keys_expiring) > 0
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "API keys that expire within a week: {{ $value }}. caddy authgate keys list names them."

      # Tokens that expire are no evictions, and junk never enters the cache.
      - alert: AuthgateCacheTooSmall
        expr: |
          sum by (instance) (rate(authgate_cache_evictions_total[5m]))
            / sum by (instance) (rate(authgate_cache_lookups_total[5m])) > 0.05
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "The cache of {{ $labels.instance }} has no room for its callers: raise cache_size."

      - alert: AuthgateRefreshTokenStolen
        expr: sum by (app) (increase(authgate_refresh_reuses_total{verdict="theft"}[15m])) > 0
        labels:
          severity: warning
        annotations:
          summary: "A spent refresh token of {{ $labels.app }} came back: the audit log names the session."

      # Scanners bring no credential, or none that is valid. These callers have a real one.
      - alert: AuthgateCallersRefused
        expr: |
          sum by (source) (rate(authgate_requests_total{source!="", result!~"allowed|reported_.*"}[10m]))
            / sum by (source) (rate(authgate_requests_total{source!=""}[10m])) > 0.2
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "Over a fifth of the requests of {{ $labels.source }} are refused: the access log has the codes."
