{{- /* A template, because Helm never upgrades crds/. Kept, because deleting it would delete every ring. */ -}}
{{- if .Values.crds.install }}
{{- $crd := .Files.Get "files/crd.yaml" | fromYaml }}
{{- $_ := set $crd.metadata "annotations" (dict "helm.sh/resource-policy" "keep") }}
{{- $_ := set $crd.metadata "labels" (include "shardring.labels" . | fromYaml) }}
{{ toYaml $crd }}
{{- end }}
