{{- with .Values.networkPolicy }}{{ if .enabled }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
{{ include "shardring.metadata" (list $ dict) }}
spec:
  podSelector:
    matchLabels: {{- include "shardring.selectorLabels" $ | nindent 6 }}
  policyTypes: [Ingress, Egress]
  ingress:
    - from: {{ toJson .from }}
      ports:
        - port: http
  egress:
    - to: {{ toJson .to }}
      ports:
        {{- range .ports }}
        - port: {{ . }}
        {{- end }}
{{- end }}{{ end }}
