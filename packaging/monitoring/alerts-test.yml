# For `promtool test rules`. In each case the switch "bad" must raise the alert, and "good" must not.
rule_files: [alerts.yml]
tests:
  - interval: 1m
    input_series:
      - { series: 'up{instance="bad", job="swerve"}', values: 0x30 }
      - { series: 'up{instance="good", job="swerve"}', values: 1x30 }
    alert_rule_test:
      - alertname: SwerveDown
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: critical, instance: bad, job: swerve }
            exp_annotations:
              summary: 'bad does not answer'
              description: 'See `systemctl status swerve`, and the way from Prometheus to it.'
  - interval: 1m
    input_series:
      - { series: 'swerve_uptime_seconds{instance="bad"}', values: 0+60x14 0+60x15 }
      - { series: 'swerve_uptime_seconds{instance="good"}', values: 0+60x30 }
    alert_rule_test:
      - alertname: SwerveRestarted
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad }
            exp_annotations:
              summary: 'bad has restarted'
              description: 'If nobody meant it to, `journalctl -u swerve` says why.'
  - interval: 1m
    input_series:
      - { series: 'swerve_port_up{instance="bad", port="a"}', values: 1x10 0x20 }
      - { series: 'swerve_port_up{instance="good", port="a"}', values: 0x30 }
    alert_rule_test:
      - alertname: SwerveLinkLost
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad, port: a }
            exp_annotations:
              summary: 'Port a of bad has lost its link'
              description: 'Check the cable and the far end. Ports that have been down for a day are taken as unused.'
  - interval: 1m
    input_series:
      - { series: 'swerve_port_up{instance="bad", port="a"}', values: 1x10 0 1 0 1 0 1x15 }
      - { series: 'swerve_port_up{instance="good", port="a"}', values: 1x10 0 1x19 }
    alert_rule_test:
      - alertname: SwerveLinkFlapping
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad, port: a }
            exp_annotations:
              summary: 'Port a of bad goes up and down'
              description: 'Check the cable and the optics, or shut the port.'
  - interval: 1m
    input_series:
      - { series: 'swerve_port_state{instance="bad", port="a", state="silent"}', values: 1x30 }
      - { series: 'swerve_port_state{instance="good", port="a", state="silent"}', values: 1 1 stale }
    alert_rule_test:
      - alertname: SwerveNeighbourSilent
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad, port: a, state: silent }
            exp_annotations:
              summary: 'Port a of bad has carrier, but no working neighbour'
              description: 'The neighbour has stopped, or the link works one way. See `swerve show neighbours`.'
  - interval: 1m
    input_series:
      - { series: 'swerve_fuse_blown_total{instance="bad"}', values: 0x15 1x15 }
      - { series: 'swerve_fuse_blown_total{instance="good"}', values: 1x30 }
    alert_rule_test:
      - alertname: SwerveLoopBroken
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: critical, instance: bad }
            exp_annotations:
              summary: 'bad has found and broken a loop'
              description: 'This is a fault in Swerve. Report it with the log.'
  - interval: 1m
    input_series:
      - { series: 'swerve_port_fault{instance="bad", port="a", fault="loop"}', values: 0x17 1 0x12 }
      - { series: 'swerve_port_fault{instance="good", port="a", fault="loop"}', values: 1x5 0x25 }
    alert_rule_test:
      - alertname: SwervePortFault
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad, port: a, fault: loop }
            exp_annotations:
              summary: 'Port a of bad has the fault loop behind it'
              description: 'For loop and bpdu the port is blocked until the cause is removed. See `swerve show ports`.'
  - interval: 1m
    input_series:
      - { series: 'swerve_mac_flaps_total{instance="bad"}', values: 0+6x30 }
      - { series: 'swerve_mac_flaps_total{instance="good"}', values: 3x30 }
    alert_rule_test:
      - alertname: SwerveAddressFlapping
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad }
            exp_annotations:
              summary: 'An address keeps moving between ports of bad'
              description: 'Look for a loop among plain switches, or two hosts with one address. The log names it and its ports.'
  - interval: 1m
    input_series:
      - { series: 'swerve_port_drops_total{instance="bad", port="a", reason="tx-full"}', values: 0+6000x30 }
      - { series: 'swerve_port_drops_total{instance="good", port="a", reason="tx-full"}', values: 0+60x30 }
    alert_rule_test:
      - alertname: SwerveOverloaded
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad, port: a }
            exp_annotations:
              summary: 'bad has no room for frames on port a'
              description: '`swerve show counters` says which queue is full.'
  - interval: 1m
    input_series:
      - { series: 'swerve_port_driver_drops_total{instance="bad", port="a", reason="rx-missed"}', values: 0+6000x30 }
      - { series: 'swerve_port_driver_drops_total{instance="good", port="a", reason="rx-missed"}', values: 500x30 }
    alert_rule_test:
      - alertname: SwerveDeviceLosingFrames
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad, port: a, reason: 'rx-missed' }
            exp_annotations:
              summary: 'Port a of bad loses frames as rx-missed'
              description: 'For rx-missed, add workers or have them poll. For errors, check the cable.'
  - interval: 1m
    input_series:
      - { series: 'swerve_worker_busy_seconds_total{instance="bad", worker="0"}', values: 0+58x30 }
      - { series: 'swerve_worker_busy_seconds_total{instance="good", worker="0"}', values: 0+50x30 }
    alert_rule_test:
      - alertname: SwerveWorkerBusy
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad, worker: '0' }
            exp_annotations:
              summary: 'Worker 0 of bad is nearly always busy'
              description: 'Add cores to dpdk.workers.'
  - interval: 1m
    input_series:
      - { series: 'swerve_mac_entries{instance="bad"}', values: 90x30 }
      - { series: 'swerve_mac_entries{instance="good"}', values: 80x30 }
      - { series: 'swerve_mac_capacity{instance="bad"}', values: 100x30 }
      - { series: 'swerve_mac_capacity{instance="good"}', values: 100x30 }
    alert_rule_test:
      - alertname: SwerveTableFilling
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad }
            exp_annotations:
              summary: 'The MAC table of bad is nearly full'
              description: 'Raise mac.capacity, or give the port that has the addresses an address_limit.'
  - interval: 1m
    input_series:
      - { series: 'swerve_buffers_in_use{instance="bad"}', values: 95x30 }
      - { series: 'swerve_buffers_in_use{instance="good"}', values: 50x30 }
      - { series: 'swerve_buffers_capacity{instance="bad"}', values: 100x30 }
      - { series: 'swerve_buffers_capacity{instance="good"}', values: 100x30 }
    alert_rule_test:
      - alertname: SwerveBuffersLow
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad }
            exp_annotations:
              summary: 'bad is short of buffers'
              description: 'Raise dpdk.buffers.'
  - interval: 1m
    input_series:
      - { series: 'swerve_erps_state{instance="bad", state="protection"}', values: 1x30 }
      - { series: 'swerve_erps_state{instance="good", state="protection"}', values: 1 1 stale }
    alert_rule_test:
      - alertname: SwerveErpsNotIdle
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad, state: protection }
            exp_annotations:
              summary: 'A G.8032 ring of bad is in state protection'
              description: 'A further failure may split it. See `swerve show erps`.'
  - interval: 1m
    input_series:
      - { series: 'swerve_erps_two_owners{instance="bad"}', values: 1x30 }
      - { series: 'swerve_erps_two_owners{instance="good"}', values: 0x30 }
    alert_rule_test:
      - alertname: SwerveErpsTwoOwners
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: critical, instance: bad }
            exp_annotations:
              summary: 'A G.8032 ring of bad has two owners'
              description: 'Leave role = "owner" on one node.'
  - interval: 1m
    input_series:
      - { series: 'swerve_rpr_state{instance="bad", ring="west", state="broken"}', values: 1x30 }
      - { series: 'swerve_rpr_state{instance="good", ring="west", state="broken"}', values: 0x30 }
    alert_rule_test:
      - alertname: SwervePacketRingBroken
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad, ring: west, state: broken }
            exp_annotations:
              summary: 'Packet ring west of bad is broken'
              description: '`swerve show rpr` names the span.'
  - interval: 1m
    input_series:
      - { series: 'swerve_rpr_alarm{instance="bad", ring="west", alarm="miscabled"}', values: 1x30 }
      - { series: 'swerve_rpr_alarm{instance="good", ring="west", alarm="miscabled"}', values: 0x30 }
    alert_rule_test:
      - alertname: SwervePacketRingAlarm
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: critical, instance: bad, ring: west, alarm: miscabled }
            exp_annotations:
              summary: 'Packet ring west of bad has the alarm miscabled'
              description: 'See `swerve show rpr`.'
  - interval: 1m
    input_series:
      - { series: 'swerve_dhcp_storage_alarm{instance="bad"}', values: 1x30 }
      - { series: 'swerve_dhcp_storage_alarm{instance="good"}', values: 0x30 }
    alert_rule_test:
      - alertname: SwerveDhcpNotStored
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: critical, instance: bad }
            exp_annotations:
              summary: 'bad cannot store DHCP bindings'
              description: 'They would not survive a restart. Check the disk that holds state_dir.'
  - interval: 1m
    input_series:
      - { series: 'swerve_dhcp_bindings{instance="bad", port="a"}', values: 8x30 }
      - { series: 'swerve_dhcp_bindings{instance="good", port="a"}', values: 1x30 }
      - { series: 'swerve_dhcp_binding_limit{instance="bad", port="a"}', values: 8x30 }
      - { series: 'swerve_dhcp_binding_limit{instance="good", port="a"}', values: 1x30 }
    alert_rule_test:
      - alertname: SwerveDhcpLimitReached
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad, port: a }
            exp_annotations:
              summary: 'Port a of bad can take no more DHCP clients'
              description: 'Raise its dhcp_binding_limit, or see `swerve show dhcp`.'
  - interval: 1m
    input_series:
      - { series: 'swerve_openflow_controller_up{instance="bad", controller="192.0.2.9:6653"}', values: 0x30 }
      - { series: 'swerve_openflow_controller_up{instance="good", controller="192.0.2.9:6653"}', values: 1x30 }
    alert_rule_test:
      - alertname: SwerveControllerLost
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad, controller: '192.0.2.9:6653' }
            exp_annotations:
              summary: 'bad cannot reach controller 192.0.2.9:6653'
              description: '`swerve show openflow` gives the last error.'
  - interval: 1m
    input_series:
      - { series: 'swerve_link_mismatch{instance="bad", port="a", setting="mtu"}', values: 0x10 1x20 }
      - { series: 'swerve_link_mismatch{instance="good", port="a", setting="mtu"}', values: 1x10 0x20 }
      - { series: 'swerve_link_mismatch{instance="good", port="a", setting="vlans"}', values: 1x30 }
    alert_rule_test:
      - alertname: SwerveLinkMismatch
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad, port: a, setting: mtu }
            exp_annotations:
              summary: 'Port a of bad and its far end differ in mtu'
              description: 'Give both ends the same. The log has the two values.'
  - interval: 1m
    input_series:
      - { series: 'swerve_mesh_frames_ignored_total{instance="bad", reason="replayed"}', values: 0+5x30 }
      - { series: 'swerve_mesh_frames_ignored_total{instance="good", reason="replayed"}', values: 0x17 2x12 }
    alert_rule_test:
      - alertname: SwerveForgedFrames
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad, reason: replayed }
            exp_annotations:
              summary: 'bad keeps refusing control frames as replayed'
              description: 'A switch has another key, or somebody forges or replays frames. `swerve trace --mesh` shows the port.'
