# Prometheus alert rules for mesagate. They expect the scrape job to be called "mesagate".
groups:
  - name: mesagate
    rules:
      - alert: MesagateDown
        expr: up{job="mesagate"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer."
          description: Look at `systemctl status mesagate`, and check that the config has `admin`.

      - alert: MesagateNetworkUnreachable
        expr: mesagate_network_reachable == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} reaches no live host of {{ $labels.network }}."
          description: "`mesagate routes` says why."

      - alert: MesagateHostDown
        expr: mesagate_host_up == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.host }} of {{ $labels.network }} is down."
          description: Ask the host directly from the gateway's machine.

      - alert: MesagateLinkDown
        expr: mesagate_link_up == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "The link from {{ $labels.instance }} to {{ $labels.address }} is down."
          description: "`mesagate routes` gives its state."

      # Drops that the config asks for, or that strangers cause, are left out.
      - alert: MesagateDropping
        expr: >
          rate(mesagate_packets_dropped_total{reason!~"no_route|denied|rate_limit|max_sessions|bandwidth|amplification|queue_delay|unwanted_reply|no_session|echo|unauthenticated|replayed|not_a_query"}[5m])
          > ignoring (reason) group_left 0.01 * rate(mesagate_packets_received_total[5m])
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} drops over 1% of its datagrams as {{ $labels.reason }}."
          description: The status page and the troubleshooting page give the remedy for each reason.

      - alert: MesagateFallingBehind
        expr: rate(mesagate_packets_lost_in_kernel_total[5m]) > 0.001 * rate(mesagate_packets_received_total[5m])
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not read its sockets fast enough."
          description: Raise net.core.rmem_max for bursts, or `dispatchers` for a steady load.

      - alert: MesagateEvictingSessions
        expr: rate(mesagate_sessions_evicted_total[5m]) > 0
        for: 15m
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.instance }} ends sessions early to make room."
          description: Set `replies` or a shorter `idle` for short exchanges, or allow more sessions and ports.

      - alert: MesagateReloadFailed
        expr: increase(mesagate_reloads_total{result="failed"}[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refused its config file, and runs on the one before."
          description: "`mesagate status` names the error. Mend it before the next restart."

      - alert: MesagateUpgradeFailed
        expr: increase(mesagate_upgrades_total{result="failed"}[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} could not upgrade, and runs the old binary."
          description: "`mesagate status` says why."
