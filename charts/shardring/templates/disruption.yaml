{{- if and .Values.podDisruptionBudget.enabled (gt (int .Values.replicaCount) 1) }}
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: {{ include "shardring.fullname" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "shardring.labels" . | nindent 4 }}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {{- include "shardring.selectorLabels" . | nindent 6 }}
{{- end }}
