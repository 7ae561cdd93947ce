# For `promtool test rules`. Each case is quiet for half an hour, with at most a passing event, and then in trouble.
rule_files:
  - alerts.yml
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - { series: 'up{job="srp-engine"}', values: '1x30 0x30' }
    alert_rule_test:
      - { eval_time: 29m, alertname: SrpEngineDown }
      - eval_time: 60m
        alertname: SrpEngineDown
        exp_alerts:
          - exp_labels: { severity: critical, job: srp-engine }
            exp_annotations:
              summary: 'The engine does not answer Prometheus, so devices may have no registrar.'
  - interval: 1m
    input_series:
      - { series: 'srp_storage_failing', values: '0x30 1x30' }
    alert_rule_test:
      - { eval_time: 29m, alertname: SrpStorageFailing }
      - eval_time: 60m
        alertname: SrpStorageFailing
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              summary: 'Commits fail, so updates get SERVFAIL. Check the disk and the log.'
  - interval: 1m
    input_series:
      - { series: 'srp_updates_total{outcome="registry_full",rcode="SERVFAIL"}', values: '0x30 0+5x30' }
      - { series: 'srp_updates_total{outcome="accepted",rcode="NOERROR"}', values: '0+5x60' }
    alert_rule_test:
      - { eval_time: 29m, alertname: SrpUpdatesFailing }
      - eval_time: 60m
        alertname: SrpUpdatesFailing
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              summary: 'Updates get SERVFAIL. `srp-engine refusals` says why.'
  - interval: 1m
    input_series:
      - { series: 'srp_updates_total{outcome="name_held",rcode="YXDOMAIN"}', values: '0 3x29 3+1x30' }
    alert_rule_test:
      - { eval_time: 29m, alertname: SrpDevicesRefused }
      - eval_time: 60m
        alertname: SrpDevicesRefused
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: 'Devices go on being refused. `srp-engine refusals` names them.'
  - interval: 1m
    input_series:
      - { series: 'srp_hosts', values: '50x60' }
      - { series: 'srp_reserved_hosts', values: '40x30 41x30' }
      - { series: 'srp_hosts_limit', values: '100x60' }
    alert_rule_test:
      - { eval_time: 29m, alertname: SrpRegistryNearlyFull }
      - eval_time: 60m
        alertname: SrpRegistryNearlyFull
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: 'The registry is over 90% full. Raise limits.hosts, or evict hosts that are gone.'
  - interval: 1m
    input_series:
      - { series: 'srp_dropped_total{cause="backlog_full"}', values: '0x20 900x10 900+9x30' }
      - { series: 'srp_dropped_total{cause="not_a_request"}', values: '0+5x60' }
    alert_rule_test:
      - { eval_time: 29m, alertname: SrpOverloaded }
      - eval_time: 60m
        alertname: SrpOverloaded
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: 'Messages have been dropped for longer than a storm lasts. See the causes in `srp-engine status`.'
  - interval: 1m
    input_series:
      - { series: 'srp_send_failures_total{cause="no_route"}', values: '0x30 0+5x30' }
    alert_rule_test:
      - { eval_time: 29m, alertname: SrpRepliesLost }
      - eval_time: 60m
        alertname: SrpRepliesLost
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: 'The kernel does not send replies. `srp-engine status` names the limit or the route.'
  - interval: 1m
    input_series:
      - { series: 'srp_waiting_listeners', values: '1x2 0x28 1x30' }
    alert_rule_test:
      - { eval_time: 29m, alertname: SrpListenAddressMissing }
      - eval_time: 60m
        alertname: SrpListenAddressMissing
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: 'Clients cannot reach a listen address. `srp-engine status` says why.'
  - interval: 1m
    input_series:
      - { series: 'srp_clock_jump_seconds', values: '20x30 -600x30' }
      - { series: 'srp_clock_downtime_seconds', values: '20x30 0x30' }
      - { series: 'srp_uptime_seconds', values: '0+60x60' }
    alert_rule_test:
      - { eval_time: 29m, alertname: SrpClockJumped }
      - eval_time: 60m
        alertname: SrpClockJumped
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: 'The wall clock had jumped at the start. If it is wrong, correct it.'
  - interval: 1m
    input_series:
      - { series: 'srp_tls_certificate_expiry_timestamp_seconds', values: '1212000x60' }
    alert_rule_test:
      - { eval_time: 29m, alertname: SrpCertificateExpiring }
      - eval_time: 60m
        alertname: SrpCertificateExpiring
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: 'The TLS certificate expires within two weeks. Renew it and reload.'
  - interval: 1m
    input_series:
      - { series: 'srp_hosts', values: '100x10 85x20 70x30' }
    alert_rule_test:
      - { eval_time: 29m, alertname: SrpDevicesGone }
      - eval_time: 60m
        alertname: SrpDevicesGone
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: 'A fifth of the devices have gone within an hour. Check the border routers.'
  - interval: 1m
    input_series:
      - { series: 'process_start_time_seconds{job="srp-engine"}', values: '1x10 2x20 2+1x30' }
    alert_rule_test:
      - { eval_time: 29m, alertname: SrpEngineRestarting }
      - eval_time: 60m
        alertname: SrpEngineRestarting
        exp_alerts:
          - exp_labels: { severity: warning, job: srp-engine }
            exp_annotations:
              summary: 'The engine keeps restarting. See its log.'
  - interval: 1m
    input_series:
      - { series: 'srp_mdns_interface_up{interface="eth0"}', values: '1x30 0x30' }
    alert_rule_test:
      - { eval_time: 29m, alertname: SrpMdnsDown }
      - eval_time: 60m
        alertname: SrpMdnsDown
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              summary: 'mDNS does not work on an interface, so controllers there find no device. `srp-engine status` says why.'
  - interval: 1m
    input_series:
      - { series: 'srp_mdns_conflicts', values: '1x2 0x28 1x30' }
    alert_rule_test:
      - { eval_time: 29m, alertname: SrpMdnsConflict }
      - eval_time: 60m
        alertname: SrpMdnsConflict
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: 'A registered name is not advertised, because another responder holds it. `srp-engine status` names both.'
  - interval: 1m
    input_series:
      - { series: 'srp_forwarded_total{outcome="failed"}', values: '0+1x30 30+50x30' }
      - { series: 'srp_forwarded_total{outcome="answered"}', values: '0+100x60' }
    alert_rule_test:
      - { eval_time: 29m, alertname: SrpForwardingFailing }
      - eval_time: 60m
        alertname: SrpForwardingFailing
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: 'Devices cannot resolve outside names. Check the resolvers in forward.to.'
  - interval: 1m
    input_series:
      - { series: 'srp_cluster_failing', values: '0x10 1 0x18 1x30' }
    alert_rule_test:
      - { eval_time: 29m, alertname: SrpClusterFailing }
      - eval_time: 60m
        alertname: SrpClusterFailing
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              summary: 'The engine cannot append to etcd, so updates get SERVFAIL. `srp-engine status` says why.'
  - interval: 1m
    input_series:
      - { series: 'srp_cluster_live_engines', values: '2x10 1x3 2x15 1x30' }
    alert_rule_test:
      - { eval_time: 29m, alertname: SrpClusterEngineAlone }
      - eval_time: 60m
        alertname: SrpClusterEngineAlone
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: 'No other engine of the cluster runs, so losing this one loses the registrar.'
  - interval: 1m
    input_series:
      - { series: 'srp_cluster_lag_seconds', values: '0.01x10 2 0.01x18 0.8x30' }
    alert_rule_test:
      - { eval_time: 29m, alertname: SrpClusterLagging }
      - eval_time: 60m
        alertname: SrpClusterLagging
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: 'Updates are slow to come back from etcd. Check its disks and the network.'
  - interval: 1m
    input_series:
      - { series: 'srp_cluster_log_bytes', values: '5e7x30 3e8x30' }
      - { series: 'srp_cluster_checkpoint_bytes', values: '5e7x60' }
    alert_rule_test:
      - { eval_time: 29m, alertname: SrpClusterNotTrimmed }
      - eval_time: 60m
        alertname: SrpClusterNotTrimmed
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: 'No checkpoint is being written, so etcd grows. See the logs of the engines.'
  - interval: 1m
    input_series:
      - { series: 'srp_cluster_etcd_bytes', values: '2e8x30 1.8e9x30' }
    alert_rule_test:
      - { eval_time: 29m, alertname: SrpEtcdNearlyFull }
      - eval_time: 60m
        alertname: SrpEtcdNearlyFull
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: 'etcd is past 80% of its default quota. Compact and defragment it, or raise the quota and this rule.'
