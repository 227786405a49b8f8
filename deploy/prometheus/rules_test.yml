# promtool test rules rules_test.yml
rule_files: [rules.yml]
evaluation_interval: 1m
tests:
  - name: an episode fires once across members, and not while it may be backfilled history
    interval: 1m
    input_series:
      - {series: 'bubblewatch_episode_active{series="a",direction="up",instance="1"}', values: 0 1 1 1 stale}
      - {series: 'bubblewatch_episode_active{series="a",direction="up",instance="2"}', values: _ _ _ 1 1 0}
      - {series: 'bubblewatch_backfilling{series="a",instance="1"}', values: _ 1 stale}
      - {series: 'bubblewatch_episode_warning{series="a",instance="1"}', values: 0 1 1 1 stale}
      - {series: 'bubblewatch_episode_warning{series="b",instance="1"}', values: 0x5}
    alert_rule_test:
      - {eval_time: 1m, alertname: BubblewatchWarning, exp_alerts: []}
      - eval_time: 3m
        alertname: BubblewatchWarning
        exp_alerts:
          - exp_labels: {severity: page, series: a}
            exp_annotations: {summary: "a is in an explosive rise, and the rise is large"}
      - {eval_time: 1m, alertname: BubblewatchEpisode, exp_alerts: []}
      - eval_time: 3m
        alertname: BubblewatchEpisode
        exp_alerts:
          - exp_labels: {severity: watch, series: a, direction: up}
            exp_annotations: {summary: a is in an explosive rise}
      - {eval_time: 5m, alertname: BubblewatchEpisode, exp_alerts: []}

  - name: a muted series raises nothing until its mute ends
    interval: 1m
    input_series:
      - {series: 'bubblewatch_episode_active{series="a",direction="up",instance="1"}', values: 1x20}
      - {series: 'bubblewatch_episode_warning{series="a",instance="1"}', values: 1x20}
      - {series: 'bubblewatch_silent_after_timestamp_seconds{series="a",instance="1"}', values: 0x20}
      - {series: 'bubblewatch_muted{series="a",instance="1"}', values: 1x15 stale}
    alert_rule_test:
      - {eval_time: 14m, alertname: BubblewatchEpisode, exp_alerts: []}
      - {eval_time: 14m, alertname: BubblewatchWarning, exp_alerts: []}
      - {eval_time: 14m, alertname: BubblewatchFeedSilent, exp_alerts: []}
      - eval_time: 18m
        alertname: BubblewatchWarning
        exp_alerts:
          - exp_labels: {severity: page, series: a}
            exp_annotations: {summary: "a is in an explosive rise, and the rise is large"}

  - name: a restart resolves nothing
    interval: 1m
    input_series:
      - {series: 'bubblewatch_episode_active{series="a",direction="up",instance="1"}', values: 1 1 stale _ _ _ _ _ _ 1 0}
      - {series: 'bubblewatch_outbox_parked{receiver="ops"}', values: 1x10}
    alert_rule_test:
      - eval_time: 8m
        alertname: BubblewatchEpisode
        exp_alerts:
          - exp_labels: {severity: watch, series: a, direction: up}
            exp_annotations: {summary: a is in an explosive rise}
      - {eval_time: 10m, alertname: BubblewatchEpisode, exp_alerts: []}
      - eval_time: 1m
        alertname: BubblewatchAlertParked
        exp_alerts:
          - exp_labels: {severity: page, receiver: ops}
            exp_annotations: {summary: ops has refused an alert for good}

  - name: silence, lag and a stuck outbox
    interval: 1m
    input_series:
      - {series: 'bubblewatch_silent_after_timestamp_seconds{series="a"}', values: 60x20}
      - {series: 'bubblewatch_silent_after_timestamp_seconds{series="b"}', values: 9000x20}
      - {series: 'bubblewatch_consumer_lag{source="kafka:t:0"}', values: 5000x20}
      - {series: 'bubblewatch_consumer_lag{source="kafka:t:1"}', values: 5000x5 0x15}
      - {series: 'bubblewatch_outbox_oldest_timestamp_seconds{receiver="ops"}', values: 0x20}
    alert_rule_test:
      - eval_time: 15m
        alertname: BubblewatchFeedSilent
        exp_alerts:
          - exp_labels: {severity: ticket, series: a}
            exp_annotations: {summary: a has had no new observation for longer than its frequency allows}
      - eval_time: 15m
        alertname: BubblewatchLagging
        exp_alerts:
          - exp_labels: {severity: ticket, source: "kafka:t:0"}
            exp_annotations: {summary: "kafka:t:0 is 5000 messages behind"}
      - {eval_time: 4m, alertname: BubblewatchOutboxStuck, exp_alerts: []}
      - eval_time: 6m
        alertname: BubblewatchOutboxStuck
        exp_alerts:
          - exp_labels: {severity: page, receiver: ops}
            exp_annotations: {summary: An alert has waited over five minutes for ops}

  - name: a member that is unreachable, or up but not ready
    interval: 1m
    input_series:
      - {series: 'up{job="bubblewatch",instance="1"}', values: 1 0x9}
      - {series: 'up{job="bubblewatch",instance="2"}', values: 1x10}
      - {series: 'bubblewatch_ready{job="bubblewatch",instance="2"}', values: 1 0x9}
    alert_rule_test:
      - {eval_time: 2m, alertname: BubblewatchDown, exp_alerts: []}
      - eval_time: 5m
        alertname: BubblewatchDown
        exp_alerts:
          - exp_labels: {severity: page, job: bubblewatch, instance: "1"}
            exp_annotations: &down {summary: "bubblewatch is down or not ready, so no alert can be raised"}
          - exp_labels: {severity: page, job: bubblewatch, instance: "2"}
            exp_annotations: *down

  - name: no member at all, rejects and resets
    interval: 1m
    input_series:
      - {series: 'bubblewatch_rejected_total{reason="future"}', values: 0 0 1x9}
      - {series: 'bubblewatch_rejected_total{reason="malformed"}', values: 3x11}
      - {series: bubblewatch_skipped_offsets_total, values: 0x11}
      - {series: bubblewatch_source_resets_total, values: 0 0 1x9}
      - {series: 'bubblewatch_notices_total{kind="jump"}', values: 0 0 1x9}
    alert_rule_test:
      - eval_time: 5m
        alertname: BubblewatchJump
        exp_alerts:
          - exp_labels: {severity: ticket}
            exp_annotations:
              summary: A price jumped too far to be believed, so check the latest notices for a typo or a split
      - eval_time: 5m
        alertname: BubblewatchDown
        exp_alerts:
          - exp_labels: {severity: page, job: bubblewatch}
            exp_annotations: *down
      - eval_time: 5m
        alertname: BubblewatchRejecting
        exp_alerts:
          - exp_labels: {severity: ticket, reason: future}
            exp_annotations: {summary: Messages were rejected in the last hour as future}
      - eval_time: 5m
        alertname: BubblewatchSourceReset
        exp_alerts:
          - exp_labels: {severity: ticket}
            exp_annotations: {summary: "A topic was recreated, or its messages expired or were compacted unread"}

  - name: overdue data
    interval: 1m
    input_series:
      - {series: 'bubblewatch_overdue_after_timestamp_seconds{series="old"}', values: 60x70}
      - {series: 'bubblewatch_overdue_after_timestamp_seconds{series="current"}', values: 9000x70}
    alert_rule_test:
      - {eval_time: 30m, alertname: BubblewatchDataOverdue, exp_alerts: []}
      - eval_time: 65m
        alertname: BubblewatchDataOverdue
        exp_alerts:
          - exp_labels: {severity: ticket, series: old}
            exp_annotations: {summary: The latest observation of old is too old for its frequency}
