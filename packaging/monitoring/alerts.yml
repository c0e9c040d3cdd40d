# Alert rules for Prometheus. SwerveDown expects the scrape job to be called "swerve".
groups:
  - name: swerve
    rules:
      - alert: SwerveDown
        expr: up{job="swerve"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.instance }} does not answer'
          description: 'See `systemctl status swerve`, and the way from Prometheus to it.'
      - alert: SwerveRestarted
        expr: resets(swerve_uptime_seconds[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} has restarted'
          description: 'If nobody meant it to, `journalctl -u swerve` says why.'
      - alert: SwerveLinkLost
        expr: swerve_port_up == 0 and max_over_time(swerve_port_up[1d]) == 1
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: 'Port {{ $labels.port }} of {{ $labels.instance }} has lost its link'
          description: 'Check the cable and the far end. Ports that have been down for a day are taken as unused.'
      - alert: SwerveLinkFlapping
        expr: changes(swerve_port_up[15m]) >= 6
        labels: { severity: warning }
        annotations:
          summary: 'Port {{ $labels.port }} of {{ $labels.instance }} goes up and down'
          description: 'Check the cable and the optics, or shut the port.'
      - alert: SwerveNeighbourSilent
        expr: swerve_port_state{state=~"silent|greeting"} == 1
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: 'Port {{ $labels.port }} of {{ $labels.instance }} has carrier, but no working neighbour'
          description: 'The neighbour has stopped, or the link works one way. See `swerve show neighbours`.'
      - alert: SwerveLinkMismatch
        expr: swerve_link_mismatch{setting!="vlans"} == 1
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: 'Port {{ $labels.port }} of {{ $labels.instance }} and its far end differ in {{ $labels.setting }}'
          description: 'Give both ends the same. The log has the two values.'
      - alert: SwerveForgedFrames
        expr: rate(swerve_mesh_frames_ignored_total{reason=~"wrong_key|replayed"}[5m]) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} keeps refusing control frames as {{ $labels.reason }}'
          description: 'A switch has another key, or somebody forges or replays frames. `swerve trace --mesh` shows the port.'
      - alert: SwerveLoopBroken
        expr: increase(swerve_fuse_blown_total[15m]) > 0
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.instance }} has found and broken a loop'
          description: 'This is a fault in Swerve. Report it with the log.'
      - alert: SwervePortFault
        expr: max_over_time(swerve_port_fault[5m]) == 1
        labels: { severity: warning }
        annotations:
          summary: 'Port {{ $labels.port }} of {{ $labels.instance }} has the fault {{ $labels.fault }} behind it'
          description: 'For loop and bpdu the port is blocked until the cause is removed. See `swerve show ports`.'
      - alert: SwerveAddressFlapping
        expr: increase(swerve_mac_flaps_total[5m]) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: 'An address keeps moving between ports of {{ $labels.instance }}'
          description: 'Look for a loop among plain switches, or two hosts with one address. The log names it and its ports.'
      - alert: SwerveOverloaded
        expr: sum without (reason) (rate(swerve_port_drops_total{reason=~"tx-full|rx-overflow|no-buffer"}[5m])) > 10
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} has no room for frames on port {{ $labels.port }}'
          description: '`swerve show counters` says which queue is full.'
      - alert: SwerveDeviceLosingFrames
        expr: rate(swerve_port_driver_drops_total[5m]) > 10
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: 'Port {{ $labels.port }} of {{ $labels.instance }} loses frames as {{ $labels.reason }}'
          description: 'For rx-missed, add workers or have them poll. For errors, check the cable.'
      - alert: SwerveWorkerBusy
        expr: rate(swerve_worker_busy_seconds_total[5m]) > 0.9
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: 'Worker {{ $labels.worker }} of {{ $labels.instance }} is nearly always busy'
          description: 'Add cores to dpdk.workers.'
      - alert: SwerveTableFilling
        expr: swerve_mac_entries / swerve_mac_capacity > 0.85
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: 'The MAC table of {{ $labels.instance }} is nearly full'
          description: 'Raise mac.capacity, or give the port that has the addresses an address_limit.'
      - alert: SwerveBuffersLow
        expr: swerve_buffers_in_use / swerve_buffers_capacity > 0.9
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} is short of buffers'
          description: 'Raise dpdk.buffers.'
      - alert: SwerveErpsNotIdle
        expr: swerve_erps_state{state=~"protection|forced-switch|manual-switch"} == 1
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: 'A G.8032 ring of {{ $labels.instance }} is in state {{ $labels.state }}'
          description: 'A further failure may split it. See `swerve show erps`.'
      - alert: SwerveErpsTwoOwners
        expr: swerve_erps_two_owners == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: 'A G.8032 ring of {{ $labels.instance }} has two owners'
          description: 'Leave role = "owner" on one node.'
      - alert: SwervePacketRingBroken
        expr: swerve_rpr_state{state=~"broken|alone"} == 1
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: 'Packet ring {{ $labels.ring }} of {{ $labels.instance }} is {{ $labels.state }}'
          description: '`swerve show rpr` names the span.'
      - alert: SwervePacketRingAlarm
        expr: swerve_rpr_alarm == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: 'Packet ring {{ $labels.ring }} of {{ $labels.instance }} has the alarm {{ $labels.alarm }}'
          description: 'See `swerve show rpr`.'
      - alert: SwerveDhcpNotStored
        expr: swerve_dhcp_storage_alarm == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.instance }} cannot store DHCP bindings'
          description: 'They would not survive a restart. Check the disk that holds state_dir.'
      - alert: SwerveDhcpLimitReached
        expr: swerve_dhcp_bindings >= swerve_dhcp_binding_limit and swerve_dhcp_binding_limit > 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: 'Port {{ $labels.port }} of {{ $labels.instance }} can take no more DHCP clients'
          description: 'Raise its dhcp_binding_limit, or see `swerve show dhcp`.'
      - alert: SwerveControllerLost
        expr: swerve_openflow_controller_up == 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} cannot reach controller {{ $labels.controller }}'
          description: '`swerve show openflow` gives the last error.'
