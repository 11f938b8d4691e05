{{ .Data.certificate }}
{{ .Data.issuing_ca }}
{{ end -}}
