# Counters are summed over replicas. Gauges are the same on each, and never summed over them.
groups:
  - name: tollkeeper
    rules:
      - alert: TollkeeperNodeDown
        expr: up{job="tollkeeper"} == 0 or absent(up{job="tollkeeper"})
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: A tollkeeper process cannot be scraped
          runbook: docs/operate/monitoring.md#tollkeepernodedown

      - alert: TollkeeperDatabaseDown
        expr: min(tollkeeper_database_up) == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: A process cannot read the ledger
          runbook: docs/operate/monitoring.md#tollkeeperdatabasedown

      - alert: TollkeeperRpcDown
        expr: min by (network) (tollkeeper_rpc_up) == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: No RPC of {{ $labels.network }} is usable
          runbook: docs/operate/monitoring.md#tollkeeperrpcdown

      - alert: TollkeeperRpcErrors
        expr: |
          sum by (network, endpoint) (rate(tollkeeper_rpc_errors_total[5m]))
            / sum by (network, endpoint) (rate(tollkeeper_rpc_duration_seconds_count[5m])) > 0.25
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: RPC {{ $labels.endpoint }} of {{ $labels.network }} fails over a quarter of its calls
          runbook: docs/operate/monitoring.md#tollkeeperrpcerrors

      - alert: TollkeeperWalletLow
        expr: max by (network, wallet) (tollkeeper_wallet_payments_left) < 1000
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Wallet {{ $labels.wallet }} on {{ $labels.network }} has {{ $value }} payments left
          runbook: docs/operate/monitoring.md#tollkeeperwalletlow

      - alert: TollkeeperWalletsRunningDry
        expr: |
          sum by (network) (max by (network, wallet) (tollkeeper_wallet_payments_left))
            <= 6 * sum by (network) (increase(tollkeeper_settlements_total{outcome="settled"}[1h]))
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: The wallets on {{ $labels.network }} are empty, or will be within six hours
          runbook: docs/operate/monitoring.md#tollkeeperwalletsrunningdry

      - alert: TollkeeperSignerFailing
        expr: min by (network, wallet) (tollkeeper_signer_up) == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: A replica cannot sign for {{ $labels.wallet }} on {{ $labels.network }}
          runbook: docs/operate/monitoring.md#tollkeepersignerfailing

      - alert: TollkeeperTreasuryLow
        expr: max by (network, wallet) (tollkeeper_treasury_top_ups_left) < 2
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Treasury {{ $labels.wallet }} on {{ $labels.network }} can pay for {{ $value }} more top-ups
          runbook: docs/operate/monitoring.md#tollkeepertreasurylow

      - alert: TollkeeperTransactionStuck
        expr: max by (network) (tollkeeper_pending_transaction_oldest_age_seconds) > 180
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: A transaction on {{ $labels.network }} has been pending for minutes
          runbook: docs/operate/monitoring.md#tollkeepertransactionstuck

      - alert: TollkeeperBacklogOld
        expr: max by (network) (tollkeeper_queue_oldest_age_seconds{status="queued"}) > 20
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: Payments on {{ $labels.network }} wait too long to be sent
          runbook: docs/operate/monitoring.md#tollkeeperbacklogold

      - alert: TollkeeperFailureRate
        expr: |
          sum by (network) (increase(tollkeeper_settlements_total{outcome="failed"}[10m])) >= 5
            and sum by (network) (increase(tollkeeper_settlements_total{outcome="failed"}[10m]))
            / sum by (network) (increase(tollkeeper_settlements_total{outcome=~"settled|failed"}[10m])) > 0.05
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Over 5% of settlements on {{ $labels.network }} fail
          runbook: docs/operate/monitoring.md#tollkeeperfailurerate

      - alert: TollkeeperErrorRate
        expr: |
          sum by (network) (increase(tollkeeper_verdicts_total{outcome="error"}[5m]))
            / sum by (network) (increase(tollkeeper_verdicts_total[5m])) > 0.05
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: Over 5% of requests on {{ $labels.network }} get a 5xx
          runbook: docs/operate/monitoring.md#tollkeepererrorrate

      - alert: TollkeeperReorg
        expr: sum by (network) (increase(tollkeeper_reorgs_total[15m])) > 0
        labels: { severity: warning }
        annotations:
          summary: A reorg on {{ $labels.network }} removed a mined transaction
          runbook: docs/operate/monitoring.md#tollkeeperreorg

      - alert: TollkeeperSettlementUndone
        expr: sum by (network) (increase(tollkeeper_settlements_total{outcome="undone"}[1h])) > 0
        labels: { severity: critical }
        annotations:
          summary: A settled payment on {{ $labels.network }} was lost to a reorg
          runbook: docs/operate/monitoring.md#tollkeepersettlementundone

      # Some are never collected, so this is a rise within the hour that has lasted five minutes.
      - alert: TollkeeperUndeliveredSuccesses
        expr: |
          min by (network) (min_over_time(tollkeeper_undelivered_successes[5m]))
            > min by (network) (min_over_time(tollkeeper_undelivered_successes[1h]))
        labels: { severity: warning }
        annotations:
          summary: Buyers on {{ $labels.network }} have paid, and their sellers have not been told
          runbook: docs/operate/monitoring.md#tollkeeperundeliveredsuccesses
