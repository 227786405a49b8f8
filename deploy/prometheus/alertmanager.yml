route:
  receiver: tickets
  group_by: [alertname, direction]
  group_wait: 10s
  group_interval: 1m
  repeat_interval: 4h
  routes:
    # An episode can last months, and one reminder in five days is enough.
    - matchers: ['alertname = "BubblewatchEpisode"']
      receiver: channel
      repeat_interval: 120h
    - matchers: ['alertname = "BubblewatchWarning"']
      receiver: pager
      repeat_interval: 120h
    - matchers: ['severity = "page"']
      receiver: pager

inhibit_rules:
  - source_matchers: ['alertname = "BubblewatchDown"']
    target_matchers: ['alertname =~ "BubblewatchFeedSilent|BubblewatchLagging"']

# Put your own addresses here, or any of Alertmanager's other integrations.
receivers:
  - name: pager
    webhook_configs: [{url: "http://127.0.0.1:8080/pager", send_resolved: true}]
  - name: channel
    webhook_configs: [{url: "http://127.0.0.1:8080/channel", send_resolved: true}]
  - name: tickets
    webhook_configs: [{url: "http://127.0.0.1:8080/tickets", send_resolved: true}]
