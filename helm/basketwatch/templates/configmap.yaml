apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "basketwatch.metadata" (dict "root" .) | nindent 2 }}
data:
  basketwatch.toml: |
    {{- include "basketwatch.config" . | trim | nindent 4 }}
