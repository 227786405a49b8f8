groups:
  - name: bubblewatch
    rules:
      # These drop the instance, so that an alert carries on when its series moves to another member. They are 0 for
      # backfilled history and during a mute. The alerts take their last value, so a restart of up to an hour resolves
      # nothing.
      - record: series:bubblewatch_episode_active:announced
        expr: >
          max by (series, direction) (bubblewatch_episode_active unless on (series) (bubblewatch_backfilling or bubblewatch_muted))
          or 0 * max by (series, direction) (bubblewatch_episode_active)
      - record: series:bubblewatch_episode_warning:announced
        expr: >
          max by (series) (bubblewatch_episode_warning unless on (series) (bubblewatch_backfilling or bubblewatch_muted))
          or 0 * max by (series) (bubblewatch_episode_warning)

      - alert: BubblewatchEpisode
        expr: last_over_time(series:bubblewatch_episode_active:announced[1h]) == 1
        labels: {severity: watch}
        annotations:
          summary: '{{ $labels.series }} is in an explosive {{ if eq $labels.direction "up" }}rise{{ else }}fall{{ end }}'

      - alert: BubblewatchWarning
        expr: last_over_time(series:bubblewatch_episode_warning:announced[1h]) == 1
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.series }} is in an explosive rise, and the rise is large"

      - alert: BubblewatchJump
        expr: sum(increase(bubblewatch_notices_total{kind="jump"}[1h])) > 0
        labels: {severity: ticket}
        annotations:
          summary: A price jumped too far to be believed, so check the latest notices for a typo or a split

      - alert: BubblewatchFeedSilent
        expr: time() > max by (series) (bubblewatch_silent_after_timestamp_seconds) unless on (series) bubblewatch_muted
        for: 10m
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.series }} has had no new observation for longer than its frequency allows"

      - alert: BubblewatchDataOverdue
        expr: time() > max by (series) (bubblewatch_overdue_after_timestamp_seconds) unless on (series) bubblewatch_muted
        for: 1h  # a history that is being loaded is overdue until its end comes
        labels: {severity: ticket}
        annotations:
          summary: "The latest observation of {{ $labels.series }} is too old for its frequency"

      - alert: BubblewatchLagging
        expr: max by (source) (bubblewatch_consumer_lag) > 1000
        for: 10m
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.source }} is {{ $value }} messages behind"

      - alert: BubblewatchOutboxStuck
        expr: time() - min by (receiver) (bubblewatch_outbox_oldest_timestamp_seconds) > 300
        labels: {severity: page}
        annotations:
          summary: "An alert has waited over five minutes for {{ $labels.receiver }}"

      - alert: BubblewatchAlertParked
        expr: max by (receiver) (bubblewatch_outbox_parked) > 0
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.receiver }} has refused an alert for good"

      - alert: BubblewatchDown
        expr: up{job="bubblewatch"} == 0 or bubblewatch_ready == 0 or absent(up{job="bubblewatch"})
        for: 2m
        labels: {severity: page}
        annotations:
          summary: bubblewatch is down or not ready, so no alert can be raised

      - alert: BubblewatchRejecting
        expr: sum by (reason) (increase(bubblewatch_rejected_total[1h])) > 0
        labels: {severity: ticket}
        annotations:
          summary: "Messages were rejected in the last hour as {{ $labels.reason }}"

      - alert: BubblewatchSourceReset
        expr: sum(increase(bubblewatch_source_resets_total[1h]) + increase(bubblewatch_skipped_offsets_total[1h])) > 0
        labels: {severity: ticket}
        annotations:
          summary: A topic was recreated, or its messages expired or were compacted unread
