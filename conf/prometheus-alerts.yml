# Alert rules for the agents' /metrics. They expect the scrape job to be named efm.
groups:
  - name: efm
    rules:
      - alert: EfmAgentDown
        expr: up{job="efm"} == 0
        for: 1m
        labels: {severity: warning}
        annotations: {summary: "The agent at {{ $labels.instance }} does not answer."}
      - alert: EfmNoPrimary
        expr: max by (cluster) (efm_primary) == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "No agent of {{ $labels.cluster }} reports a writable primary."}
      - alert: EfmFailoverNotReady
        expr: max by (cluster) (efm_failover_ready) == 0
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "A failover of {{ $labels.cluster }} would not succeed. efmctl cluster-status says why."}
      - alert: EfmCheckFailing
        expr: max by (cluster, member, check) (efm_check_failing) == 1
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "The readiness check {{ $labels.check }} fails for {{ $labels.member }}."}
      - alert: EfmFailoverHappened
        expr: time() - max by (cluster) (efm_last_promotion_timestamp_seconds{kind="failover"}) < 900
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.cluster }} has failed over. efmctl history says why."}
      - alert: EfmVoterUnheard
        expr: efm_voters_heard < efm_voters
        for: 2m
        labels: {severity: warning}
        annotations: {summary: "The agent at {{ $labels.instance }} does not hear every voter."}
      - alert: EfmDatabaseOutOfService
        expr: efm_postgres_running == 0 or efm_idle == 1
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "The database at {{ $labels.instance }} is down, or its agent is idle."}
      - alert: EfmStandbyNotStreaming
        expr: efm_standby_streaming == 0
        for: 2m
        labels: {severity: warning}
        annotations: {summary: "The standby at {{ $labels.instance }} does not stream."}
      - alert: EfmStandbyLagging
        expr: efm_standby_lag_bytes > 1024 * 1024 * 1024
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "The standby at {{ $labels.instance }} is {{ $value | humanize1024 }}B behind."}
      - alert: EfmCertificateExpiring
        expr: efm_certificate_expiry_timestamp_seconds - time() < 30 * 86400
        labels: {severity: warning}
        annotations: {summary: "A certificate of the agent at {{ $labels.instance }} expires within 30 days."}
      - alert: EfmCertificateNearlyExpired
        expr: efm_certificate_expiry_timestamp_seconds - time() < 7 * 86400
        labels: {severity: critical}
        annotations: {summary: "A certificate of the agent at {{ $labels.instance }} has under 7 days left, or none."}
