apiVersion: apps/v1
kind: StatefulSet
metadata:
  {{- include "basketwatch.metadata" (dict "root" .) | nindent 2 }}
spec:
  replicas: {{ int .Values.replicas }}
  serviceName: {{ include "basketwatch.fullname" . | quote }}
  # A pod is not ready while its broker is away, and that must not keep the others from starting.
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      {{- include "basketwatch.selector" . | nindent 6 }}
      app.kubernetes.io/component: replica
  template:
    {{- include "basketwatch.pod" (dict "root" . "component" "replica") | nindent 4 }}
  volumeClaimTemplates:
    - apiVersion: v1
      kind: PersistentVolumeClaim
      metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        {{- with .Values.persistence.storageClass }}
        storageClassName: {{ quote . }}
        {{- end }}
        resources:
          requests:
            storage: {{ .Values.persistence.size | quote }}
