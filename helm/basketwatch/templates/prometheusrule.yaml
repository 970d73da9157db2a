{{- if .Values.prometheusRule.enabled }}
{{- $spec := .Files.Get "rules/alerts.yml" | fromYaml }}
{{- $unknown := .Values.prometheusRule.omit | default list }}
{{- range $group := $spec.groups }}
  {{- $kept := list }}
  {{- range $group.rules }}
    {{- if has .alert $unknown }}
      {{- $unknown = without $unknown .alert }}
    {{- else }}
      {{- $kept = append $kept . }}
    {{- end }}
  {{- end }}
  {{- $_ := set $group "rules" $kept }}
{{- end }}
{{- if $unknown }}
{{- fail (printf "prometheusRule.omit names no such alert: %s" (join ", " $unknown)) }}
{{- end }}
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  {{- include "basketwatch.metadata" (dict "root" . "labels" .Values.prometheusRule.labels) | nindent 2 }}
spec:
  {{- toYaml $spec | nindent 2 }}
{{- end }}
