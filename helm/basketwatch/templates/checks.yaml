{{- /* Renders nothing. It refuses values that fit the schema one by one, but could not work together. */}}
{{- $feed := include "basketwatch.feed" . }}
{{- $config := .Values.config }}
{{- $credentials := .Values.credentials | default dict }}

{{- $replicas := int .Values.replicas }}
{{- if and (eq $feed "mqtt") (gt $replicas 1) }}
  {{- fail (printf "%d replicas that each read the feed would raise every alert %d times: set config.kafka.feed to \"bridge\" or \"topic\", or replicas to 1" $replicas $replicas) }}
{{- end }}
{{- /* The partitions of a user's own topic are not in the values. */}}
{{- if eq $feed "bridge" }}
  {{- $partitions := int (dig "partitions" 12 $config.kafka) }}
  {{- if gt $replicas $partitions }}
    {{- /* A release that already runs this many may have a larger topic that was made for it. */}}
    {{- $running := lookup "apps/v1" "StatefulSet" .Release.Namespace (include "basketwatch.fullname" .) }}
    {{- if gt $replicas (int (dig "spec" "replicas" 0 $running)) }}
      {{- fail (printf "%d replicas cannot share %d partitions: lower replicas, or raise config.kafka.partitions. If the quote topic exists, first add the partitions to it in Kafka" $replicas $partitions) }}
    {{- end }}
  {{- end }}
{{- end }}

{{- if regexMatch ":[^/@]*$" .Values.image.repository }}
  {{- fail "image.repository ends in a tag or a digest: put that in image.tag" }}
{{- end }}

{{- $names := dict }}
{{- range .Values.books }}
  {{- if hasKey $names .name }}
    {{- fail (printf "two books are named %q" .name) }}
  {{- end }}
  {{- $_ := set $names .name true }}
{{- end }}

{{- with $config.source }}
  {{- $mapping := $config.feed | default dict }}
  {{- $assets := keys (first $.Values.books).assets | sortAlpha | join " " }}
  {{- if eq $feed "topic" }}
    {{- fail "config.source and config.kafka.feed \"topic\" both say where quotes come from: use \"bridge\" to share a venue among replicas" }}
  {{- else if and (eq .venue "databento") (not .dataset) }}
    {{- fail "databento needs config.source.dataset: OPRA.PILLAR for US listed options, or GLBX.MDP3 for CME" }}
  {{- else if and (eq .venue "databento") .rest_url }}
    {{- fail "databento lists its contracts at its gateway: leave out config.source.rest_url" }}
  {{- else if and (ne .venue "databento") .dataset }}
    {{- fail (printf "only databento has a dataset, and the venue is %s: leave out config.source.dataset" .venue) }}
  {{- else if and (ne .venue "deribit") (not ($credentials.source | default dict).api_key) }}
    {{- fail (printf "%s needs a key: name its Secret in credentials.source.api_key" .venue) }}
  {{- else if and (eq (len $names) 1) (hasKey $names "crack") (eq $assets "CO HO UG") (not $mapping.rename) }}
    {{- fail (printf "books is still the chart's example, whose assets %s does not list: give books of your own" .venue) }}
  {{- end }}
{{- end }}

{{- /* `basketwatch check` cannot find these in the rendered file, since Secrets reach a pod through its environment. */}}
{{- $usesTls := dict }}
{{- if not (or $config.source (eq $feed "topic")) }}
  {{- $_ := set $usesTls "mqtt" (($config.mqtt | default dict).url | default "" | hasPrefix "mqtts:") }}
{{- end }}
{{- with $config.kafka }}
  {{- $_ := set $usesTls "kafka" (.tls | default false) }}
{{- end }}
{{- range $broker, $tls := $usesTls }}
  {{- $secrets := get $credentials $broker | default dict }}
  {{- $hasUsername := or $secrets.username (hasKey (get $config $broker | default dict) "username") }}
  {{- if and $secrets.password (not $hasUsername) }}
    {{- fail (printf "credentials.%s.password needs credentials.%s.username" $broker $broker) }}
  {{- else if and (eq $broker "kafka") $hasUsername (not $secrets.password) }}
    {{- fail "a username for Kafka needs credentials.kafka.password" }}
  {{- else if and $secrets.key (not $secrets.cert) }}
    {{- fail (printf "credentials.%s.key needs credentials.%s.cert" $broker $broker) }}
  {{- else if and (or $secrets.ca $secrets.cert) (not $tls) }}
    {{- fail (printf "the certificates in credentials.%s need TLS: %s" $broker (ternary "set config.kafka.tls to true" "start config.mqtt.url with mqtts://" (eq $broker "kafka"))) }}
  {{- end }}
{{- end }}
