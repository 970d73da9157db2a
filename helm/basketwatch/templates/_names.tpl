{{/*
Short enough for the suffixes that we and a StatefulSet add.
A Service's name must start with a letter and hold no dot, though a release's need not.
*/}}
{{- define "basketwatch.fullname" -}}
{{- $name := ternary .Release.Name (printf "%s-basketwatch" .Release.Name) (contains "basketwatch" .Release.Name) -}}
{{- $name = .Values.fullnameOverride | default $name | replace "." "-" -}}
{{- if regexMatch "^[0-9]" $name -}}
  {{- $name = printf "basketwatch-%s" (trimSuffix "-basketwatch" $name) -}}
{{- end -}}
{{- $name | trunc 52 | trimAll "-" -}}
{{- end -}}

{{- define "basketwatch.selector" -}}
app.kubernetes.io/name: basketwatch
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end -}}

{{- define "basketwatch.labels" -}}
{{ include "basketwatch.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service | quote }}
helm.sh/chart: {{ printf "%s-%s" .Chart.Name .Chart.Version | replace "+" "_" | quote }}
{{- end -}}

{{/* Takes root, and optionally a suffix for the name and more labels. */}}
{{- define "basketwatch.metadata" -}}
name: {{ printf "%s%s" (include "basketwatch.fullname" .root) (.suffix | default "") | quote }}
namespace: {{ .root.Release.Namespace | quote }}
labels:
  {{- merge (include "basketwatch.labels" .root | fromYaml) (.labels | default dict) | toYaml | nindent 2 }}
{{- end -}}
