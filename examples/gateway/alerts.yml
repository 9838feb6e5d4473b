# Prometheus alert rules for ng911. docs/monitoring.md explains them.
#
# A count of decisions first appears at 1, where `increase` sees no rise. So the rules for rare
# events also look for a series that is new.
groups:
  - name: ng911
    rules:
      - alert: Ng911Down
        expr: up{job="ng911"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The admin port does not answer.

      - alert: Ng911CertificateRevoked
        expr: ng911_certificate_revoked == 1
        labels: {severity: critical}
        annotations:
          summary: Our certificate, or an ICA above it, is revoked. Peers will refuse us.

      - alert: Ng911CertificateAboutToExpire
        expr: ng911_certificate_expiry_days < 3
        labels: {severity: critical}
        annotations:
          summary: Our certificate, or an ICA above it, has expired or has under 3 days left.

      - alert: Ng911CertificateNeedsRenewal
        expr: 3 <= ng911_certificate_expiry_days < 21
        labels: {severity: warning}
        annotations:
          summary: Our certificate, or an ICA above it, expires within 21 days.

      - alert: Ng911ListenerFull
        expr: |
          increase(ng911_decisions_total{reason="connection_limit"}[5m]) > 0
          or (ng911_decisions_total{reason="connection_limit"} unless ng911_decisions_total offset 5m)
        labels: {severity: critical}
        annotations:
          summary: A listener is full, and turns callers away.

      - alert: Ng911CannotConnect
        expr: increase(ng911_decisions_total{outcome="failed", reason=~"unreachable|refused_by_peer"}[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Another element cannot be reached, or refuses us. The status page says which.

      - alert: Ng911TurningPeersAway
        expr: increase(ng911_decisions_total{outcome=~"refused|denied", reason!~"no_certificate|untrusted_root|connection_limit"}[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Callers keep being turned away. The status page says who, and why.

      - alert: Ng911WouldDeny
        expr: |
          increase(ng911_decisions_total{outcome="would_deny"}[1h]) > 0
          or (ng911_decisions_total{outcome="would_deny"} unless ng911_decisions_total offset 1h)
        labels: {severity: info}
        annotations:
          summary: A report-only route would have denied a request. Do not enforce it yet.

      - alert: Ng911BadCertificateIgnored
        expr: |
          increase(ng911_decisions_total{outcome="anonymous"}[1h]) > 0
          or (ng911_decisions_total{outcome="anonymous"} unless ng911_decisions_total offset 1h)
        labels: {severity: info}
        annotations:
          summary: A lenient listener took a caller with a bad certificate as anonymous.

      - alert: Ng911PeerEvicted
        expr: |
          increase(ng911_decisions_total{outcome="evicted"}[15m]) > 0
          or (ng911_decisions_total{outcome="evicted"} unless ng911_decisions_total offset 15m)
        labels: {severity: warning}
        annotations:
          summary: An open connection was closed, since its peer's certificate is no longer good.

      # Outsiders always count as unchecked. If you admit them, match only "stale".
      - alert: Ng911StatusNotConfirmed
        expr: ng911_peers{status=~"stale|unchecked"} > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Some peers have no current status, so a new revocation would go unnoticed.

      - alert: Ng911StatusSourceFailing
        expr: increase(ng911_fetch_failures_total[20m]) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: An OCSP responder or a CRL keeps failing. The status page has its last error.

      - alert: Ng911ReloadFailed
        expr: ng911_reload_failed == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Changed files cannot be loaded. The old ones stay in use, and a restart would fail.

      - alert: Ng911LogLost
        expr: increase(ng911_log_dropped_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: Lines of the audit log were lost, since nothing reads it fast enough.
