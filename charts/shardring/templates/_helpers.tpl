{{- define "shardring.fullname" -}}
{{- contains .Chart.Name .Release.Name | ternary .Release.Name (printf "%s-%s" .Release.Name .Chart.Name) | trunc 54 | trimSuffix "-" -}}
{{- end -}}

{{- define "shardring.selectorLabels" -}}
app.kubernetes.io/name: {{ .Chart.Name }}
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end -}}

{{- define "shardring.labels" -}}
{{ include "shardring.selectorLabels" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
helm.sh/chart: {{ printf "%s-%s" .Chart.Name .Chart.Version | replace "+" "_" }}
{{- end -}}

{{/* The head of a role. Takes (list root kind name). */}}
{{- define "shardring.role" -}}
{{- $ := index . 0 -}}
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ index . 1 }}
metadata:
  name: {{ index . 2 }}
  {{- if hasPrefix "Role" (index . 1) }}
  namespace: {{ $.Release.Namespace | quote }}
  {{- end }}
  labels: {{- include "shardring.labels" $ | nindent 4 }}
{{- end -}}

{{/* Binds the operator to a role. Takes the same. */}}
{{- define "shardring.binding" -}}
{{- $ := index . 0 -}}
{{ include "shardring.role" (list $ (printf "%sBinding" (index . 1)) (index . 2)) }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: {{ index . 1 }}
  name: {{ index . 2 }}
subjects:
  - kind: ServiceAccount
    name: {{ include "shardring.fullname" $ }}
    namespace: {{ $.Release.Namespace | quote }}
{{- end -}}

{{/* For what is cluster-wide, of which each namespace's release needs its own. */}}
{{- define "shardring.clusterName" -}}
{{ include "shardring.fullname" . }}{{ if .Values.singleNamespace }}.{{ .Release.Namespace }}{{ end }}
{{- end -}}

{{/* The metadata of an object in the release's namespace. Takes (list root extraLabels). */}}
{{- define "shardring.metadata" -}}
{{- $ := index . 0 -}}
metadata:
  name: {{ include "shardring.fullname" $ }}
  namespace: {{ $.Release.Namespace | quote }}
  labels: {{- merge (include "shardring.labels" $ | fromYaml) (index . 1) | toYaml | nindent 4 }}
{{- end -}}
