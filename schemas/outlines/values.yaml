# schemas/generate.py adds `books` and `config`, and writes helm/basketwatch/values.schema.json.
title: The basketwatch chart's values
type: object
additionalProperties: false
required: [books, config, image, replicas]
properties:
  global: &object {type: object}
  enabled: &switch {type: boolean}  # for a parent chart's `condition`
  fullnameOverride: {type: string, pattern: "^([a-z0-9][a-z0-9.-]*)?$"}
  replicas: {type: integer, minimum: 0}
  image:
    type: object
    additionalProperties: false
    properties:
      repository: &name {type: string, minLength: 1}
      tag: &text {type: string}
      pullPolicy: {enum: [Always, IfNotPresent, Never]}
      pullSecrets: &objects {type: array, items: *object}
  credentials:
    type: object
    additionalProperties: false
    properties:
      mqtt: {$ref: "#/definitions/Credentials"}
      kafka: {$ref: "#/definitions/Credentials"}
      source:
        type: object
        additionalProperties: false
        properties: {api_key: {$ref: "#/definitions/SecretKey"}}
      notify:
        type: object
        additionalProperties: false
        properties: {urls: {$ref: "#/definitions/SecretKey"}}
  persistence:
    type: object
    additionalProperties: false
    properties: {size: *name, storageClass: *text}
  resources: *object
  bridge:
    type: object
    additionalProperties: false
    properties: {resources: *object}
  startupProbe: *object
  livenessProbe: *object
  readinessProbe: *object
  podSecurityContext: *object
  securityContext: *object
  podAnnotations: &labels {type: object, additionalProperties: *text}
  podLabels: *labels
  nodeSelector: *labels
  tolerations: *objects
  affinity: *object
  serviceMonitor:
    type: object
    additionalProperties: false
    properties:
      enabled: *switch
      interval: {type: string, pattern: "^[0-9]+[sm]$"}
      labels: *labels
  prometheusRule:
    type: object
    additionalProperties: false
    properties:
      enabled: *switch
      labels: *labels
      omit: {type: array, items: *name}
  dashboards:
    type: object
    additionalProperties: false
    properties: {enabled: *switch, labels: *labels, annotations: *labels}
  podDisruptionBudget:
    type: object
    additionalProperties: false
    properties:
      enabled: *switch
      maxUnavailable: {type: [integer, string]}
  networkPolicy:
    type: object
    additionalProperties: false
    properties: {enabled: *switch, from: *objects, egress: *objects}
definitions:
  Credentials:
    type: object
    additionalProperties: false
    properties:
      username: &secret {$ref: "#/definitions/SecretKey"}
      password: *secret
      ca: *secret
      cert: *secret
      key: *secret
  SecretKey:
    type: object
    additionalProperties: false
    required: [name, key]
    properties: {name: *name, key: *name}
