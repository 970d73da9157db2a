{{- if eq (include "basketwatch.feed" .) "bridge" }}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "basketwatch.metadata" (dict "root" . "suffix" "-bridge") | nindent 2 }}
spec:
  # Never two at once: each would void the other's quotes.
  replicas: 1
  strategy:
    type: Recreate
  selector:
    matchLabels:
      {{- include "basketwatch.selector" . | nindent 6 }}
      app.kubernetes.io/component: bridge
  template:
    {{- include "basketwatch.pod" (dict "root" . "component" "bridge") | nindent 4 }}
{{- end }}
