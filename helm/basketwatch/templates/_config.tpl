{{/* Where the replicas read quotes: mqtt, which stands for a venue too, bridge or topic. */}}
{{- define "basketwatch.feed" -}}
{{- (.Values.config.kafka | default dict).feed | default "mqtt" -}}
{{- end -}}

{{/* The section that says where quotes come from, unless that is the user's own topic. */}}
{{- define "basketwatch.origin" -}}
{{- if .Values.config.source }}source{{ else }}mqtt{{ end -}}
{{- end -}}

{{/* basketwatch.toml, for the replicas and the bridge alike. */}}
{{- define "basketwatch.config" -}}
{{- range $section, $table := omit .Values.config (ternary "mqtt" "source" (eq (include "basketwatch.origin" .) "source")) }}
{{- if $table }}
[{{ $section }}]
{{- include "basketwatch.tomlTable" $table }}
{{ end }}
{{- end }}
{{- range .Values.books }}
[[book]]
{{- include "basketwatch.tomlTable" . }}
{{ end }}
{{- end -}}

{{/* Not toToml: depending on Helm's version, that writes 12 as 12.0 or as "12". */}}
{{- define "basketwatch.tomlTable" -}}
{{- range $key, $value := . }}
{{ $key }} = {{ include "basketwatch.tomlValue" $value }}
{{- end }}
{{- end -}}

{{- define "basketwatch.tomlValue" -}}
{{- $items := list -}}
{{- if kindIs "map" . -}}
  {{- range $key, $value := . -}}
    {{- $items = append $items (printf "%s = %s" (toJson $key) (include "basketwatch.tomlValue" $value)) -}}
  {{- end -}}
  {{- printf "{ %s }" (join ", " $items) -}}
{{- else if kindIs "slice" . -}}
  {{- range . -}}
    {{- $items = append $items (include "basketwatch.tomlValue" .) -}}
  {{- end -}}
  {{- printf "[%s]" (join ", " $items) -}}
{{- else -}}
  {{- toJson . -}}
{{- end -}}
{{- end -}}
