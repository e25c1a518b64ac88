# Prometheus alert rules. They read only the collector's metrics, scraped under the job name "edgehive".
groups:
  - name: edgehive
    rules:
      - alert: EdgeHiveCollectorDown
        expr: up{job="edgehive"} == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: The collector cannot be scraped, so no other EdgeHive alert can fire.

      - alert: EdgeHiveBrokerUnreachable
        expr: edgehive_fleet_bus_connected == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: The collector has lost the broker. Edges serve on, but may not hear of purges or models.

      - alert: EdgeHiveGatewayDown
        expr: edgehive_fleet_service_up{role="gateway"} == 0 and on () edgehive_fleet_bus_connected == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No gateway reports.

      - alert: EdgeHiveServiceDown
        expr: edgehive_fleet_service_up{role=~"edge|trainer|aggregator"} == 0 and on () edgehive_fleet_bus_connected == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.role }} {{ $labels.site }} has stopped reporting."

      - alert: EdgeHiveErrors
        expr: >-
          sum(rate(edgehive_fleet_requests_total{source="error"}[5m]))
          / sum(rate(edgehive_fleet_requests_total[5m])) > 0.01
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value | humanizePercentage }} of requests fail. Check the origin with `edgehive doctor`."

      - alert: EdgeHiveBehindLru
        expr: >-
          sum(rate(edgehive_fleet_requests_total{role="edge",source=~"local|peer"}[30m]))
          / sum(rate(edgehive_fleet_requests_total{role="edge"}[30m]))
          < sum(rate(edgehive_fleet_shadow_hits_total[30m]))
          / sum(rate(edgehive_fleet_requests_total{role="edge"}[30m])) - 0.05
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: The fleet's hit rate is five points below a lone LRU's. Consider `edgehive rollback`.

      - alert: EdgeHiveSuspectSite
        expr: edgehive_fleet_site_suspect == 1 unless on (site) edgehive_fleet_site_quarantined == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }} looks hostile. `edgehive status` says why."

      - alert: EdgeHiveTrainingStalled
        expr: >-
          time() - edgehive_fleet_training_round_timestamp_seconds > 3600
          and on () sum(rate(edgehive_fleet_requests_total[1h])) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: There is traffic, but no training round has finished for an hour.

      - alert: EdgeHiveBusDrops
        expr: sum by (role, site, reason) (increase(edgehive_fleet_bus_dropped_messages_total{reason!="offline"}[10m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.role }} {{ $labels.site }} keeps dropping bus messages ({{ $labels.reason }})."

      - alert: EdgeHiveFaultsInjected
        expr: edgehive_fleet_injected_faults > 0
        labels: {severity: info}
        annotations:
          summary: The injector is running an attack or a fault.
