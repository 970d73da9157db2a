# schemas/generate.py adds the version and components.schemas, and writes schemas/asyncapi.json.
asyncapi: 3.0.0
info:
  title: basketwatch
  description: >-
    Reads option quotes, and publishes static-arbitrage bounds, their breaches, and the orders that profit
    from them. Events are CloudEvents 1.0 in structured JSON mode. Opportunities, breaches and conflicts arrive
    at least once and in order per key; a repeat keeps its `id`.
    Fields may be added within a version, so ignore those that you do not know.
  license: {name: MIT}
servers:
  mqtt:
    host: "127.0.0.1:1883"
    protocol: mqtt
    description: The broker that `[mqtt] url` names.
  kafka:
    host: "127.0.0.1:9092"
    protocol: kafka
    description: The cluster that `[kafka] bootstrap_servers` names.
channels:
  quotes:
    address: quotes/{path}
    description: Any topic that `[mqtt] topics` matches. A `[feed]` mapping lets messages have other shapes.
    servers: [$ref: "#/servers/mqtt"]
    parameters:
      path: {description: Any topic levels. They carry no meaning.}
    messages:
      quotes: {$ref: "#/components/messages/quotes"}
  breaches:
    address: "{prefix}.breaches"
    servers: &kafka [$ref: "#/servers/kafka"]
    parameters: &prefix
      prefix: {$ref: "#/components/parameters/prefix"}
    messages:
      breach: {$ref: "#/components/messages/breach"}
  conflicts:
    address: "{prefix}.conflicts"
    servers: *kafka
    parameters: *prefix
    messages:
      conflict: {$ref: "#/components/messages/conflict"}
  opportunities:
    address: "{prefix}.opportunities"
    servers: *kafka
    parameters: *prefix
    messages:
      opportunity: {$ref: "#/components/messages/opportunity"}
  bounds:
    address: "{prefix}.bounds"
    description: Rate-limited. While Kafka is away, only the newest event of each key is kept.
    servers: *kafka
    parameters: *prefix
    messages:
      bounds: {$ref: "#/components/messages/bounds"}
    bindings:
      kafka:
        topicConfiguration:
          cleanup.policy: [compact]
operations:
  receiveQuotes: {action: receive, channel: {$ref: "#/channels/quotes"}}
  sendBreaches: {action: send, channel: {$ref: "#/channels/breaches"}}
  sendConflicts: {action: send, channel: {$ref: "#/channels/conflicts"}}
  sendOpportunities: {action: send, channel: {$ref: "#/channels/opportunities"}}
  sendBounds: {action: send, channel: {$ref: "#/channels/bounds"}}
components:
  parameters:
    prefix: {description: "`[kafka] topic_prefix`.", default: basketwatch}
  messages:
    quotes:
      summary: A quote, or several that are applied together.
      contentType: application/json
      payload:
        anyOf:
          - $ref: "#/components/schemas/Quote"
          - {type: array, items: {$ref: "#/components/schemas/Quote"}}
    breach:
      name: basketwatch.breach.v1
      contentType: &cloudevent application/cloudevents+json
      headers: &headers
        type: object
        required: [content-type]
        properties:
          content-type: {type: string, const: *cloudevent}
      bindings:
        kafka:
          key: {type: string, description: "The event's `subject`: BOOK/EXPIRY/UNDERLYING/TYPE/STRIKE."}
      payload: {$ref: "#/components/schemas/BreachEvent"}
    conflict:
      name: basketwatch.conflict.v1
      contentType: *cloudevent
      headers: *headers
      bindings:
        kafka:
          key: {type: string, description: "The event's `subject`: BOOK."}
      payload: {$ref: "#/components/schemas/ConflictEvent"}
    opportunity:
      name: basketwatch.opportunity.v1
      contentType: *cloudevent
      headers: *headers
      bindings:
        kafka:
          key: {type: string, description: "The event's `subject`: BOOK/EXPIRY/UNDERLYING."}
      payload: {$ref: "#/components/schemas/OpportunityEvent"}
    bounds:
      name: basketwatch.bounds.v1
      contentType: *cloudevent
      headers: *headers
      bindings:
        kafka:
          key: {type: string, description: "The event's `subject`: BOOK/EXPIRY."}
      payload: {$ref: "#/components/schemas/BoundsEvent"}
