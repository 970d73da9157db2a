# Headless, and with the bridge in it: each pod has its own books and metrics, so there is nothing to balance.
apiVersion: v1
kind: Service
metadata:
  {{- include "basketwatch.metadata" (dict "root" .) | nindent 2 }}
spec:
  clusterIP: None
  # A pod that has lost its feed is not ready, and that is when its metrics matter most.
  publishNotReadyAddresses: true
  selector:
    {{- include "basketwatch.selector" . | nindent 4 }}
  ports:
    - {name: http, port: 9464, targetPort: http}
