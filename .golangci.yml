version: "2"

run:
  timeout: 20m # a cold run type-checks all of Caddy

linters:
  default: standard
  enable:
    - bodyclose
    - depguard
    - errorlint
    - misspell
    - nolintlint
    - revive
    - unconvert
    - unparam
  settings:
    # Each wing may import only those below it; docs/architecture.md has the drawing.
    # A rule names one level, and lists the levels below it, which must not import it.
    depguard:
      rules:
        caddy:
          files: ["**/authz/**", "**/config/**", "**/internal/**"]
          deny:
            - {pkg: github.com/caddyserver, desc: only caddymodule links Caddy}
            - {pkg: github.com/authgate/authgate/caddymodule, desc: only caddymodule links Caddy}
        authz:
          files: ["**/config/**", "**/internal/**", "!**/internal/testkit/**", "!$test"]
          deny: [{pkg: github.com/authgate/authgate/authz, desc: authz stands above all wings}]
        cli:
          files: ["**/internal/{api,authn,issue,verify,policy,wire,store,base}/**", "**/config/**", "!$test"]
          deny: [{pkg: github.com/authgate/authgate/internal/cli, desc: that wing stands higher}]
        api:
          files: ["**/internal/{authn,issue,verify,policy,wire,store,base}/**", "**/config/**", "!$test"]
          deny: [{pkg: github.com/authgate/authgate/internal/api, desc: that wing stands higher}]
        authn:
          files: ["**/internal/{issue,verify,policy,wire,store,base}/**", "**/config/**", "!$test"]
          deny: [{pkg: github.com/authgate/authgate/internal/authn, desc: that wing stands higher}]
        issue:
          files: ["**/internal/{verify,policy,wire,store,base}/**", "**/config/**", "!$test"]
          deny: [{pkg: github.com/authgate/authgate/internal/issue, desc: that wing stands higher}]
        verify:
          files: ["**/internal/{policy,wire,store,base}/**", "**/config/**", "!$test"]
          deny: [{pkg: github.com/authgate/authgate/internal/verify, desc: that wing stands higher}]
        policy:
          files: ["**/internal/{wire,store,base}/**", "**/config/**", "!$test"]
          deny: [{pkg: github.com/authgate/authgate/internal/policy, desc: that wing stands higher}]
        wire:
          files: ["**/internal/{store,base}/**", "**/config/**", "!$test"]
          deny: [{pkg: github.com/authgate/authgate/internal/wire, desc: that wing stands higher}]
        store:
          files: ["**/internal/base/**", "**/config/**", "!$test"]
          deny: [{pkg: github.com/authgate/authgate/internal/store, desc: that wing stands higher}]
        config:
          files: ["**/internal/base/**", "!$test"]
          deny: [{pkg: github.com/authgate/authgate/config, desc: config stands on base}]
        testkit:
          files: ["!**/internal/testkit/**", "!**/test/**", "!$test"]
          deny: [{pkg: github.com/authgate/authgate/internal/testkit, desc: it is for tests}]
    nolintlint:
      require-explanation: true
      require-specific: true
    revive:
      rules:
        - name: exported
        - name: package-comments

formatters:
  enable:
    - gofmt

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
