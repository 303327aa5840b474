# promtool test rules grafana/prometheus/alerts.test.yml
rule_files:
  - alerts.yml

tests:
  - name: a replica that stays down, and not one that restarts
    interval: 1m
    input_series:
      - series: up{job="tollkeeper", instance="a"}
        values: 1 0x9
      - series: up{job="tollkeeper", instance="b"}
        values: 1 1 1 1 0 1x5
    alert_rule_test:
      - { eval_time: 2m, alertname: TollkeeperNodeDown, exp_alerts: [] }
      - eval_time: 4m
        alertname: TollkeeperNodeDown
        exp_alerts:
          - exp_labels: { job: tollkeeper, instance: a, severity: critical }
            exp_annotations:
              summary: A tollkeeper process cannot be scraped
              runbook: docs/operate/monitoring.md#tollkeepernodedown

  - name: no replica is left to scrape
    interval: 1m
    input_series:
      - series: up{job="tollkeeper", instance="a"}
        values: 1 1 stale
    alert_rule_test:
      - { eval_time: 1m, alertname: TollkeeperNodeDown, exp_alerts: [] }
      - eval_time: 5m
        alertname: TollkeeperNodeDown
        exp_alerts:
          - exp_labels: { job: tollkeeper, severity: critical }
            exp_annotations:
              summary: A tollkeeper process cannot be scraped
              runbook: docs/operate/monitoring.md#tollkeepernodedown

  - name: one replica loses the database
    interval: 1m
    input_series:
      - series: tollkeeper_database_up{instance="a"}
        values: 1 1 0 0 0 1
      - series: tollkeeper_database_up{instance="b"}
        values: 1x5
    alert_rule_test:
      - { eval_time: 2m, alertname: TollkeeperDatabaseDown, exp_alerts: [] }
      - eval_time: 4m
        alertname: TollkeeperDatabaseDown
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              summary: A process cannot read the ledger
              runbook: docs/operate/monitoring.md#tollkeeperdatabasedown
      - { eval_time: 5m, alertname: TollkeeperDatabaseDown, exp_alerts: [] }

  - name: one replica loses a network's RPC
    interval: 1m
    input_series:
      - series: tollkeeper_rpc_up{network="sick", instance="a"}
        values: 1 0x5
      - series: tollkeeper_rpc_up{network="sick", instance="b"}
        values: 1x6
      - series: tollkeeper_rpc_up{network="well", instance="a"}
        values: 1x6
    alert_rule_test:
      - { eval_time: 2m, alertname: TollkeeperRpcDown, exp_alerts: [] }
      - eval_time: 4m
        alertname: TollkeeperRpcDown
        exp_alerts:
          - exp_labels: { network: sick, severity: critical }
            exp_annotations:
              summary: No RPC of sick is usable
              runbook: docs/operate/monitoring.md#tollkeeperrpcdown

  - name: the first endpoint fails and its fallback hides it
    interval: 1m
    input_series:
      - series: tollkeeper_rpc_errors_total{network="sick", endpoint="1"}
        values: 0+2x20
      - series: tollkeeper_rpc_duration_seconds_count{network="sick", endpoint="1"}
        values: 0+2x20
      - series: tollkeeper_rpc_errors_total{network="sick", endpoint="2"}
        values: 0+5x20
      - series: tollkeeper_rpc_duration_seconds_count{network="sick", endpoint="2"}
        values: 0+100x20
    alert_rule_test:
      - { eval_time: 5m, alertname: TollkeeperRpcErrors, exp_alerts: [] }
      - eval_time: 15m
        alertname: TollkeeperRpcErrors
        exp_alerts:
          - exp_labels: { network: sick, endpoint: "1", severity: warning }
            exp_annotations:
              summary: RPC 1 of sick fails over a quarter of its calls
              runbook: docs/operate/monitoring.md#tollkeeperrpcerrors

  - name: a low wallet, which two replicas do not make twice as rich
    interval: 1m
    input_series:
      - series: tollkeeper_wallet_payments_left{network="sick", wallet="low", instance="a"}
        values: 600x10
      - series: tollkeeper_wallet_payments_left{network="sick", wallet="low", instance="b"}
        values: 600x10
      - series: tollkeeper_wallet_payments_left{network="sick", wallet="full", instance="a"}
        values: 5000x10
    alert_rule_test:
      - { eval_time: 4m, alertname: TollkeeperWalletLow, exp_alerts: [] }
      - eval_time: 6m
        alertname: TollkeeperWalletLow
        exp_alerts:
          - exp_labels: { network: sick, wallet: low, severity: warning }
            exp_annotations:
              summary: Wallet low on sick has 600 payments left
              runbook: docs/operate/monitoring.md#tollkeeperwalletlow

  - name: one replica loses a signer, and another signer fails only for a moment
    interval: 1m
    input_series:
      - series: tollkeeper_signer_up{network="sick", wallet="lost", instance="a"}
        values: 1 1 0x5
      - series: tollkeeper_signer_up{network="sick", wallet="lost", instance="b"}
        values: 1x7
      - series: tollkeeper_signer_up{network="sick", wallet="brief", instance="a"}
        values: 1 1 1 1 0 1 1
    alert_rule_test:
      - { eval_time: 2m, alertname: TollkeeperSignerFailing, exp_alerts: [] }
      - eval_time: 4m
        alertname: TollkeeperSignerFailing
        exp_alerts:
          - exp_labels: { network: sick, wallet: lost, severity: critical }
            exp_annotations:
              summary: A replica cannot sign for lost on sick
              runbook: docs/operate/monitoring.md#tollkeepersignerfailing

  - name: two replicas together spend the wallets within six hours
    interval: 1m
    input_series:
      - series: tollkeeper_wallet_payments_left{network="sick", wallet="one", instance="a"}
        values: 50000x70
      - series: tollkeeper_wallet_payments_left{network="sick", wallet="one", instance="b"}
        values: 50000x70
      - series: tollkeeper_settlements_total{network="sick", outcome="settled", instance="a"}
        values: 0+100x70
      - series: tollkeeper_settlements_total{network="sick", outcome="settled", instance="b"}
        values: 0+100x70
      - series: tollkeeper_wallet_payments_left{network="well", wallet="one"}
        values: 50000x70
      - series: tollkeeper_settlements_total{network="well", outcome="settled", instance="a"}
        values: 0+100x70
    alert_rule_test:
      - { eval_time: 10m, alertname: TollkeeperWalletsRunningDry, exp_alerts: [] }
      - eval_time: 65m
        alertname: TollkeeperWalletsRunningDry
        exp_alerts:
          - exp_labels: { network: sick, severity: critical }
            exp_annotations:
              summary: The wallets on sick are empty, or will be within six hours
              runbook: docs/operate/monitoring.md#tollkeeperwalletsrunningdry

  - name: empty wallets, though nothing is being settled
    interval: 1m
    input_series:
      - series: tollkeeper_wallet_payments_left{network="sick", wallet="one"}
        values: 0x10
      - series: tollkeeper_settlements_total{network="sick", outcome="settled", instance="a"}
        values: 0x10
    alert_rule_test:
      - eval_time: 8m
        alertname: TollkeeperWalletsRunningDry
        exp_alerts:
          - exp_labels: { network: sick, severity: critical }
            exp_annotations:
              summary: The wallets on sick are empty, or will be within six hours
              runbook: docs/operate/monitoring.md#tollkeeperwalletsrunningdry

  - name: a treasury runs low on two replicas, and is then funded
    interval: 1m
    input_series:
      - series: tollkeeper_treasury_top_ups_left{network="sick", wallet="low", instance="a"}
        values: 1x7 40
      - series: tollkeeper_treasury_top_ups_left{network="sick", wallet="low", instance="b"}
        values: 1x7 40
      - series: tollkeeper_treasury_top_ups_left{network="well", wallet="enough", instance="a"}
        values: 2x8
    alert_rule_test:
      - { eval_time: 4m, alertname: TollkeeperTreasuryLow, exp_alerts: [] }
      - eval_time: 6m
        alertname: TollkeeperTreasuryLow
        exp_alerts:
          - exp_labels: { network: sick, wallet: low, severity: warning }
            exp_annotations:
              summary: Treasury low on sick can pay for 1 more top-ups
              runbook: docs/operate/monitoring.md#tollkeepertreasurylow
      - { eval_time: 8m, alertname: TollkeeperTreasuryLow, exp_alerts: [] }

  - name: a transaction ages, and is then mined
    interval: 1m
    input_series:
      - series: tollkeeper_pending_transaction_oldest_age_seconds{network="sick", instance="a"}
        values: 0+60x7 0
      - series: tollkeeper_pending_transaction_oldest_age_seconds{network="well", instance="a"}
        values: 100x8
      - series: tollkeeper_pending_transaction_oldest_age_seconds{network="well", instance="b"}
        values: 100x8
    alert_rule_test:
      - { eval_time: 4m, alertname: TollkeeperTransactionStuck, exp_alerts: [] }
      - eval_time: 7m
        alertname: TollkeeperTransactionStuck
        exp_alerts:
          - exp_labels: { network: sick, severity: critical }
            exp_annotations:
              summary: A transaction on sick has been pending for minutes
              runbook: docs/operate/monitoring.md#tollkeepertransactionstuck
      - { eval_time: 8m, alertname: TollkeeperTransactionStuck, exp_alerts: [] }

  - name: payments stay queued, as against waiting for a slow chain
    interval: 1m
    input_series:
      - series: tollkeeper_queue_oldest_age_seconds{network="sick", status="queued"}
        values: 0 24x10
      - series: tollkeeper_queue_oldest_age_seconds{network="well", status="submitted"}
        values: 40x11
      - series: tollkeeper_queue_oldest_age_seconds{network="well", status="queued", instance="a"}
        values: 15x11
      - series: tollkeeper_queue_oldest_age_seconds{network="well", status="queued", instance="b"}
        values: 15x11
    alert_rule_test:
      - { eval_time: 5m, alertname: TollkeeperBacklogOld, exp_alerts: [] }
      - eval_time: 7m
        alertname: TollkeeperBacklogOld
        exp_alerts:
          - exp_labels: { network: sick, severity: critical }
            exp_annotations:
              summary: Payments on sick wait too long to be sent
              runbook: docs/operate/monitoring.md#tollkeeperbacklogold

  - name: a tenth fail, as against a hundredth, or one of very few
    interval: 1m
    input_series:
      - series: tollkeeper_settlements_total{network="sick", outcome="failed", instance="a"}
        values: 0+10x20
      - series: tollkeeper_settlements_total{network="sick", outcome="settled", instance="b"}
        values: 0+90x20
      - series: tollkeeper_settlements_total{network="well", outcome="failed", instance="a"}
        values: 0+1x20
      - series: tollkeeper_settlements_total{network="well", outcome="settled", instance="a"}
        values: 0+99x20
      - series: tollkeeper_settlements_total{network="quiet", outcome="failed", instance="a"}
        values: 0x8 1x11
      - series: tollkeeper_settlements_total{network="quiet", outcome="settled", instance="a"}
        values: 0x20
    alert_rule_test:
      - { eval_time: 3m, alertname: TollkeeperFailureRate, exp_alerts: [] }
      - eval_time: 15m
        alertname: TollkeeperFailureRate
        exp_alerts:
          - exp_labels: { network: sick, severity: warning }
            exp_annotations:
              summary: Over 5% of settlements on sick fail
              runbook: docs/operate/monitoring.md#tollkeeperfailurerate

  - name: the node's own errors, as against refusals
    interval: 1m
    input_series:
      - series: tollkeeper_verdicts_total{network="sick", outcome="error"}
        values: 0+10x20
      - series: tollkeeper_verdicts_total{network="sick", outcome="accepted"}
        values: 0+90x20
      - series: tollkeeper_verdicts_total{network="well", outcome="error"}
        values: 0+1x20
      - series: tollkeeper_verdicts_total{network="well", outcome="refused"}
        values: 0+99x20
    alert_rule_test:
      - { eval_time: 5m, alertname: TollkeeperErrorRate, exp_alerts: [] }
      - eval_time: 15m
        alertname: TollkeeperErrorRate
        exp_alerts:
          - exp_labels: { network: sick, severity: critical }
            exp_annotations:
              summary: Over 5% of requests on sick get a 5xx
              runbook: docs/operate/monitoring.md#tollkeepererrorrate

  - name: a first reorg, as against a restart
    interval: 1m
    input_series:
      - series: tollkeeper_reorgs_total{network="sick"}
        values: 0 0 0 1x30
      - series: tollkeeper_reorgs_total{network="well"}
        values: 3 3 3 0x30
    alert_rule_test:
      - { eval_time: 2m, alertname: TollkeeperReorg, exp_alerts: [] }
      - eval_time: 4m
        alertname: TollkeeperReorg
        exp_alerts:
          - exp_labels: { network: sick, severity: warning }
            exp_annotations:
              summary: A reorg on sick removed a mined transaction
              runbook: docs/operate/monitoring.md#tollkeeperreorg
      - { eval_time: 20m, alertname: TollkeeperReorg, exp_alerts: [] }

  - name: a reorg loses a payment
    interval: 1m
    input_series:
      - series: tollkeeper_settlements_total{network="sick", outcome="undone", instance="a"}
        values: 0 0 0 1x70
      - series: tollkeeper_settlements_total{network="well", outcome="failed", instance="a"}
        values: 0+1x73
    alert_rule_test:
      - { eval_time: 2m, alertname: TollkeeperSettlementUndone, exp_alerts: [] }
      - eval_time: 4m
        alertname: TollkeeperSettlementUndone
        exp_alerts:
          - exp_labels: { network: sick, severity: critical }
            exp_annotations:
              summary: A settled payment on sick was lost to a reorg
              runbook: docs/operate/monitoring.md#tollkeepersettlementundone
      - { eval_time: 70m, alertname: TollkeeperSettlementUndone, exp_alerts: [] }

  - name: a success stays undelivered, as against old ones, or one that is collected
    interval: 1m
    input_series:
      - series: tollkeeper_undelivered_successes{network="sick", instance="a"}
        values: 2x9 3x70
      - series: tollkeeper_undelivered_successes{network="sick", instance="b"}
        values: _x12 3x67
      - series: tollkeeper_undelivered_successes{network="well", instance="a"}
        values: 7x14 8 8 7x63
    alert_rule_test:
      - { eval_time: 12m, alertname: TollkeeperUndeliveredSuccesses, exp_alerts: [] }
      - eval_time: 16m
        alertname: TollkeeperUndeliveredSuccesses
        exp_alerts:
          - exp_labels: { network: sick, severity: warning }
            exp_annotations:
              summary: Buyers on sick have paid, and their sellers have not been told
              runbook: docs/operate/monitoring.md#tollkeeperundeliveredsuccesses
      - { eval_time: 75m, alertname: TollkeeperUndeliveredSuccesses, exp_alerts: [] }
