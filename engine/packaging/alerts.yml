# Prometheus alert rules for srp-engine. Two of them expect the scrape job to be named srp-engine.
groups:
  - name: srp-engine
    rules:
      - alert: SrpEngineDown
        expr: 'up{job="srp-engine"} == 0'
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: 'The engine does not answer Prometheus, so devices may have no registrar.'
      - alert: SrpStorageFailing
        expr: 'srp_storage_failing == 1'
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: 'Commits fail, so updates get SERVFAIL. Check the disk and the log.'
      - alert: SrpUpdatesFailing
        expr: 'sum without (outcome, rcode) (rate(srp_updates_total{rcode="SERVFAIL"}[5m])) > 0'
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: 'Updates get SERVFAIL. `srp-engine refusals` says why.'
      - alert: SrpDevicesRefused
        expr: 'sum without (outcome, rcode) (rate(srp_updates_total{rcode=~"YXDOMAIN|REFUSED|NOTAUTH"}[10m])) > 0'
        for: 20m
        labels: { severity: warning }
        annotations:
          summary: 'Devices go on being refused. `srp-engine refusals` names them.'
      - alert: SrpRegistryNearlyFull
        expr: '(srp_hosts + srp_reserved_hosts) / srp_hosts_limit > 0.9'
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: 'The registry is over 90% full. Raise limits.hosts, or evict hosts that are gone.'
      - alert: SrpOverloaded
        expr: 'sum without (cause) (rate(srp_dropped_total{cause!="not_a_request"}[5m])) > 0'
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: 'Messages have been dropped for longer than a storm lasts. See the causes in `srp-engine status`.'
      - alert: SrpRepliesLost
        expr: 'sum without (cause) (rate(srp_send_failures_total[5m])) > 0'
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: 'The kernel does not send replies. `srp-engine status` names the limit or the route.'
      - alert: SrpListenAddressMissing
        expr: 'srp_waiting_listeners > 0'
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: 'Clients cannot reach a listen address. `srp-engine status` says why.'
      - alert: SrpClockJumped
        expr: '(srp_clock_jump_seconds < -60 or srp_clock_downtime_seconds > 86400) and srp_uptime_seconds < 86400'
        labels: { severity: warning }
        annotations:
          summary: 'The wall clock had jumped at the start. If it is wrong, correct it.'
      - alert: SrpCertificateExpiring
        expr: 'srp_tls_certificate_expiry_timestamp_seconds - time() < 14 * 86400'
        labels: { severity: warning }
        annotations:
          summary: 'The TLS certificate expires within two weeks. Renew it and reload.'
      - alert: SrpDevicesGone
        expr: 'srp_hosts < 0.8 * max_over_time(srp_hosts[1h])'
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: 'A fifth of the devices have gone within an hour. Check the border routers.'
      - alert: SrpEngineRestarting
        expr: 'changes(process_start_time_seconds{job="srp-engine"}[30m]) > 2'
        labels: { severity: warning }
        annotations:
          summary: 'The engine keeps restarting. See its log.'
      - alert: SrpMdnsDown
        expr: 'min without (interface) (srp_mdns_interface_up) == 0'
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: 'mDNS does not work on an interface, so controllers there find no device. `srp-engine status` says why.'
      - alert: SrpMdnsConflict
        expr: 'srp_mdns_conflicts > 0'
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: 'A registered name is not advertised, because another responder holds it. `srp-engine status` names both.'
      - alert: SrpForwardingFailing
        expr: 'sum without (outcome) (rate(srp_forwarded_total{outcome=~"failed|over_limit"}[5m])) > 0.1 * sum without (outcome) (rate(srp_forwarded_total[5m]))'
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: 'Devices cannot resolve outside names. Check the resolvers in forward.to.'
      - alert: SrpClusterFailing
        expr: 'srp_cluster_failing == 1'
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: 'The engine cannot append to etcd, so updates get SERVFAIL. `srp-engine status` says why.'
      - alert: SrpClusterEngineAlone
        expr: 'srp_cluster_live_engines < 2'
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: 'No other engine of the cluster runs, so losing this one loses the registrar.'
      - alert: SrpClusterLagging
        expr: 'srp_cluster_lag_seconds > 0.5'
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: 'Updates are slow to come back from etcd. Check its disks and the network.'
      - alert: SrpClusterNotTrimmed
        expr: 'srp_cluster_log_bytes > 4 * srp_cluster_checkpoint_bytes + 32 * 2^20'
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: 'No checkpoint is being written, so etcd grows. See the logs of the engines.'
      - alert: SrpEtcdNearlyFull
        expr: 'srp_cluster_etcd_bytes > 0.8 * 2^31'
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: 'etcd is past 80% of its default quota. Compact and defragment it, or raise the quota and this rule.'
