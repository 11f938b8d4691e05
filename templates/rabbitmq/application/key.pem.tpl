{{ .Data.private_key }}
{{ end -}}
