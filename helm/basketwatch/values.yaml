image:
  # No image is published: build the repository's Dockerfile and push it to your registry.
  repository: basketwatch
  # By default, the chart's appVersion.
  tag: ""
  pullPolicy: IfNotPresent
  pullSecrets: []

# More than one needs config.kafka.feed to be "bridge" or "topic".
# There can be no more than the quote topic has partitions: see config.kafka.partitions, which is 12 by default.
replicas: 1

# The [[book]] tables of the configuration. Yours replace this example, and a change rolls the pods.
# No venue lists the example's assets, so config.source needs books of your own.
# Quote names such as "ON", "NO" and "Y", which YAML takes for booleans.
books:
  - name: crack
    multiplier: 42000
    assets:
      UG: {max: 5.8632}
      HO: {max: 5.8632}
      CO: {max: 5.8632}
    baskets:
      CRACK321: {UG: 2/3, HO: 1/3, CO: -1}
      GASCRACK: {UG: 1, CO: -1}
      HEATCRACK: {HO: 1, CO: -1}
    targets:
      - underlying: CRACK321
        strikes: [0.05, 0.09, 0.1275, 0.17, 0.21]
        types: [call]
    # timezone: America/New_York
    # hours: "09:30-16:00"   # or an exchange's sessions and holidays, as in calendar: XNYS
    # Any key of config.alerts, for this book alone:
    # alerts: {min_profit: 250, max_capital: 1000000, max_legs: 4, min_return: 0.02}
    # Contracts whose quotes are not used:
    # ignore: [{underlying: UG, type: put, strike: 1.7}]

# The configuration's other sections: mqtt, source, kafka, feed, alerts, notify, metrics and solver.
config:
  mqtt:
    url: mqtt://mosquitto:1883
    topics: ["quotes/#"]
  # A venue takes the place of config.mqtt. Its key goes in credentials.source.
  # source: {venue: massive}
  # source: {venue: databento, dataset: GLBX.MDP3}   # needs an image with the databento extra
  # With `kafka: null`, events go to the pod's log.
  kafka:
    bootstrap_servers: kafka:9092
    topic_prefix: basketwatch
    # mqtt:   one replica reads MQTT or the venue.
    # bridge: a bridge pod copies that to a topic, and the replicas share out the books.
    # topic:  the replicas read a topic that you fill, config.kafka.quotes_topic.
    feed: mqtt
  alerts:
    # In money. An opportunity must exceed this.
    min_profit: 0
  notify:
    # An order must exceed this to be sent to the receivers, whose URLs go in credentials.notify.
    min_profit: 0
  metrics:
    # The desk dashboard's bounds and quotes need this: up to four series a target.
    per_target: false
  solver:
    # Left out, it would follow the node's cores. Allow a core for each, and one more.
    workers: 1

# Keys of existing Secrets. Each broker takes username, password, ca, cert and key:
#   kafka:
#     password: {name: basketwatch-kafka, key: password}
#     ca: {name: cluster-ca, key: ca.crt}
# Massive and Databento need source.api_key.
# All but username are read at each connection, so rotating them needs no restart.
# notify takes urls: a key with one Apprise URL on each line. It is read when a pod starts.
credentials:
  mqtt: {}
  source: {}
  kafka: {}
  notify: {}

# Each replica's volume, for the events that Kafka has not yet acknowledged, and up to 100 MB of history.
# Fixed once installed.
persistence:
  size: 1Gi
  # By default, the cluster's.
  storageClass: ""

# There is no CPU limit, because throttling would delay alerts.
resources:
  requests: {cpu: "1", memory: 512Mi}
  limits: {memory: 2Gi}

bridge:
  resources:
    requests: {cpu: 500m, memory: 256Mi}
    limits: {memory: 1Gi}

startupProbe:
  httpGet: {path: /healthz, port: http}
  periodSeconds: 2
  timeoutSeconds: 2
  failureThreshold: 60
# The service restarts a stuck solver itself after config.solver.timeout. Let this take longer than that.
livenessProbe:
  httpGet: {path: /healthz, port: http}
  periodSeconds: 10
  timeoutSeconds: 5
  failureThreshold: 6
readinessProbe:
  httpGet: {path: /readyz, port: http}
  periodSeconds: 5
  timeoutSeconds: 5

# These two meet the "restricted" Pod Security Standard.
podSecurityContext:
  runAsNonRoot: true
  runAsUser: 10001
  runAsGroup: 10001
  fsGroup: 10001
  fsGroupChangePolicy: OnRootMismatch
  seccompProfile: {type: RuntimeDefault}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}

fullnameOverride: ""
podAnnotations: {}
podLabels: {}
nodeSelector: {}
tolerations: []
# By default, replicas prefer different nodes.
affinity: {}

# These two need the Prometheus Operator. Give them the labels that your Prometheus selects.
serviceMonitor:
  enabled: false
  interval: 15s
  labels: {}
prometheusRule:
  enabled: false
  labels: {}
  # Alerts to leave out, by name: [BasketwatchFeedSilent]
  omit: []

# ConfigMaps for Grafana's dashboard sidecar.
dashboards:
  enabled: false
  labels: {grafana_dashboard: "1"}
  annotations: {}

podDisruptionBudget:
  enabled: false
  maxUnavailable: 1

networkPolicy:
  enabled: false
  # Who may reach the metrics and the live page, which ask for no login. Add your Prometheus.
  from:
    - podSelector: {}
  # What the pods may reach, besides DNS. Add the port of any broker, relay or receiver that is not here.
  # The chart adds 443 for Deribit, Massive and credentials.notify, and 13000 for Databento.
  egress:
    - ports: [{port: 1883}, {port: 8883}, {port: 9092}, {port: 9093}, {port: 9094}]
